import numpy as np
import pytest

from ssimfast import residual


def test_a_missing_law_is_not_called_a_surplus():
    with pytest.raises(TypeError, match="no noise law was given"):
        residual.ks_test(np.zeros((8, 8)))
