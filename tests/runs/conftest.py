import pytest

from spn.runs import driver


@pytest.fixture
def eager(monkeypatch):
    """Progress is told at every chance, so that Ctrl-C or a kill comes at a known point."""
    real = driver.Driver.tell

    def tell(self, notice=""):
        self._told = 0
        real(self, notice)

    monkeypatch.setattr(driver.Driver, "tell", tell)
