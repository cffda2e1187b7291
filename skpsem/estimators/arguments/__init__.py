"""An estimator's parameters and the columns of X, checked and put as the stages take them."""
