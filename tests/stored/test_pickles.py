import gzip
import io
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from stored.fits import PENALIZED, data, figures, make_fits

from skpsem import PenalizedSEM, _storage
from skpsem.exceptions import SEMError

pytestmark = pytest.mark.filterwarnings(
    "ignore::skpsem.exceptions.SEMWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)


@pytest.mark.parametrize("version", range(1, _storage.FORMAT + 1))
def test_every_format_opens_whole(version):
    file = Path(__file__).with_name(f"format_{version}.pickle.gz")
    stored = pickle.loads(gzip.decompress(file.read_bytes()))
    assert stored["model"] == PENALIZED
    unfitted = PenalizedSEM(lam=0.3, covariates="joint" if version == 1 else "auto")
    assert stored["unfitted"].get_params() == unfitted.get_params()
    for kind, (fit, expected) in stored["fits"].items():
        assert_allclose(figures(kind, fit), expected, rtol=1e-5, atol=1e-7, err_msg=kind)
    plain = stored["fits"]["plain"][0]
    assert_allclose(clone(plain).fit(data("plain")).coef_, plain.coef_, atol=1e-5)


def test_a_pickle_needs_only_numpy_and_the_public_classes():
    needed = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            needed.add(module if module.startswith("skpsem") else module.split(".")[0])
            return super().find_class(module, name)

    with config_context(enable_metadata_routing=True):
        routed = PenalizedSEM().set_fit_request(sample_weight="w").set_output(transform="pandas")
    _, routed = Recorder(io.BytesIO(pickle.dumps((make_fits(), routed)))).load()
    assert routed.get_metadata_routing().fit.requests == {"sample_weight": "w"}
    assert needed == {"numpy", "skpsem"}


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_storage, "FORMAT", _storage.FORMAT + 1)
        newer = [pickle.dumps(item) for item in (PENALIZED, PenalizedSEM())]
    for contents in newer:
        with pytest.raises(SEMError, match=r"from a newer skpsem.*Upgrade"):
            pickle.loads(contents)


def test_an_older_format_goes_through_its_migration(monkeypatch):
    older = pickle.dumps(PenalizedSEM(lam=1))
    monkeypatch.setitem(_storage.MIGRATIONS, _storage.FORMAT, lambda state: state | {"lam": 2})
    monkeypatch.setattr(_storage, "FORMAT", _storage.FORMAT + 1)
    assert pickle.loads(older).lam == 2


def test_a_parameter_newer_than_the_pickle_takes_its_default():
    older = PenalizedSEM(max_steps=3)
    del older.max_steps
    assert pickle.loads(pickle.dumps(older)).max_steps is None
