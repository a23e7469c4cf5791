"""Labels on the network."""

from types import SimpleNamespace

from visualization.app.picture.lettering import Labels

ROWS = SimpleNamespace(roomy=False, height=440)


def test_a_name_is_not_cut_to_what_it_shares_with_another():
    names = ["Banco Popular Español", "Banco Popolare di Verona"]
    labels = Labels(ROWS, [], 1.0, names)
    labels.name((300, 200, 8), names[0], "", insist=False)
    assert "Banco Popu" in labels.drawn[0]
    cramped = Labels(ROWS, [(0, 0, 265, 440), (335, 0, 720, 440)], 1.0, names)
    cramped.name((300, 200, 8), names[0], "", insist=False)
    assert cramped.drawn == []


def test_a_figure_that_matters_moves_beside_its_link():
    labels = Labels(ROWS, [(0, 200, 720, 440)], 1.0, [])
    assert not labels.figure([(300, 200)], "calls 30", "call")
    assert labels.figure([(300, 200)], "calls 30", "call", insist=True)


def test_a_neighbour_s_name_does_not_stand_over_a_bank_in_trouble():
    labels = Labels(ROWS, [], 1.65, [])
    labels.name((300, 30, 6), "N.V. Bank Nederlandse Gemeenten", "below its ratio", insist=True)
    labels.name((320, 30, 6), "Raiffeisen", "", insist=False)
    assert not any('x="320' in label for label in labels.drawn)
