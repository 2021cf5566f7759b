"""The MATLAB arithmetic that case files use."""

from cases.importers.matlab import variables_of


def test_matlab_arithmetic():
    text = "a = [1 -2, 3 - 1; ...\n -2^2 6/sqrt(4) (1 -2)]; % b = 9\n%{\nb = 8\n%}\nb = 2; a(1, [1 3]) = a(2, 1:2) .* b"
    text += "\nreturn\na = 0"
    assert variables_of(text, "case")["a"].tolist() == [[-8, -2, 6], [-4, 3, -1]]
