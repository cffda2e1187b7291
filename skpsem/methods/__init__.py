"""The estimation methods: one class for each way of fitting moments or rows."""
