import pytest

import datagen
from surrogates import train
from tests.surrogates.tasks import QUICK, Ripple


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    return datagen.generate(Ripple(), 6000, tmp_path_factory.mktemp("data"))


@pytest.fixture(scope="session")
def unseen(tmp_path_factory):
    return datagen.generate(Ripple(), 3000, tmp_path_factory.mktemp("unseen"), seed=1).read()


@pytest.fixture(scope="session")
def model(data, tmp_path_factory):
    settings = QUICK.model_copy(update={"steps": 600, "depth": 4, "width": 32, "holdout": 0.45})
    return train(data, tmp_path_factory.mktemp("model"), settings=settings)
