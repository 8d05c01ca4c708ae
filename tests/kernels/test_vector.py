import pytest

from benchmarks.vector_paths import disagreement, outcome_of


def test_the_vector_path_agrees_with_a_portable_build():
    pytest.importorskip("Cython")
    path, portable = outcome_of("portable", ("black",))
    assert path == "portable"
    _, installed = outcome_of(None, ("black",))
    assert installed.keys() == {"Black price", "Implied vol"}
    for job, (values, _) in installed.items():
        assert disagreement(values, portable[job][0]) < 1e-13
