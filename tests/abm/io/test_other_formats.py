"""Files of other programs are read whole, or refused with the way to export them."""

import bz2
import gzip
import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

import abm

NAMES = ["Ash", "Elm", "Yew"]
MATRIX = [[0, 0, 0], [20, 0, 0], [0, 10, 0]]
BANKS = pd.DataFrame({"bank": NAMES, "capital": [10.1, 25, 8]})
LIST = pd.DataFrame({"lender": ["Elm", "Yew"], "borrower": ["Ash", "Elm"], "amount": [20, 10]})


def assert_right(system):
    assert (list(system.names), system.exposures.toarray().tolist()) == (NAMES, MATRIX)
    assert system.capital == pytest.approx([10.1, 25, 8], rel=1e-14)


WRITERS = {
    **{
        orient: lambda table, name, orient=orient: table.to_json(name, orient=orient)
        for orient in ("records", "columns", "index", "split", "table")
    },
    "lines": lambda table, name: table.to_json(name, orient="records", lines=True),
    "feather": pd.DataFrame.to_feather,
    "stata": lambda table, name: table.astype({table.columns[-1]: "float32"}).to_stata(name),
    "stata 118": lambda table, name: table.to_stata(name, version=118),
    "matlab": lambda table, name: savemat(
        name, {k: np.array(list(v), dtype=v.to_numpy().dtype) for k, v in table.items()}
    ),
    "xz": lambda table, name: table.to_csv(name, compression="xz"),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_tables(write, writer):
    WRITERS[writer](BANKS, "banks")
    WRITERS[writer](LIST, "exposures")
    assert_right(abm.load("banks", "exposures"))


def test_json_in_utf16_and_as_rows(write):
    rows = json.dumps([list(LIST), *LIST.to_numpy().tolist()])
    assert_right(abm.load(write("b", BANKS.to_json(orient="records").encode("utf-16")), write("e", rows)))
    assert_right(abm.load(BANKS.to_dict("records"), LIST.to_dict("records")))


def test_files_of_several_tables_name_those_left(write):
    tables = {"banks": BANKS.to_dict("records"), "exposures": LIST.to_dict("records"), "memo": "Q4"}
    write("all.json", json.dumps(tables))
    savemat("all.mat", {"bank": NAMES, "capital": [10.1, 25, 8], "L": sparse.csc_array(MATRIX), "memo": 4})
    for name in ("all.json", "all.mat"):
        assert_right(system := abm.load(name))
        assert any('not used: "memo"' in note for note in system.notes)


def test_one_of_several_matrices_must_be_chosen(write):
    savemat("two.mat", {"A": np.ones((3, 3)), "L": MATRIX})
    with pytest.raises(abm.InputError, match='it holds "A", "L".*sheet={"exposures": "NAME"}'):
        abm.load(BANKS, "two.mat")
    assert_right(abm.load(BANKS, "two.mat", sheet={"exposures": "L"}))


def test_every_matrix_states_its_orientation(write):
    np.save("matrix.npy", MATRIX)
    for matrix in (MATRIX, np.array(MATRIX), sparse.csr_array(MATRIX), "matrix.npy", write("m", str(MATRIX))):
        with pytest.warns(abm.DataWarning, match="lenders in rows and borrowers in columns, in the order of the banks"):
            assert_right(abm.load(BANKS, matrix))


def test_nevas_json(write):
    banks = [
        {"name": "Ash", "extasset": 31.1, "extliab": 1, "ibliabtot": 20},
        {"name": "Elm", "extasset": 16, "extliab": 1, "ibasset": {"Ash": 20}, "ibliabtot": 10},
        {"name": "Yew", "extasset": 0, "extliab": 2, "ibasset": {"Elm": 10}, "ibliabtot": 0},
    ]
    assert_right(abm.load(write("neva.json", json.dumps(banks))))
    banks[0]["ibliabtot"] = 25
    with pytest.raises(abm.InputError, match='ibliabtot of "Ash" is 25, but the claims on it come to 20'):
        abm.load(write("neva.json", json.dumps(banks)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), "R data file.*write.csv"),
        (bz2.compress(b"RDX3\nX\n\0\0\0\3"), "R data file"),
        (pickle.dumps(BANKS), "pickle, which is never opened"),
        (b"MATLAB 7.3 MAT-file\0\0", "-v7"),
        (b"$FL2@(#) SPSS\0", "SPSS"),
        (b"<stata_dta><header>", "Stata file is damaged"),
        (b"MATLAB 5.0 MAT-file", "MATLAB file is damaged"),
        (b"ARROW1\0\0abc", "Feather file is damaged"),
        ('[{"bank": "A",\n"capital": }]', "JSON file .* line 2"),
        ('[{"bank": "A", "capital": 1, "capital": 2}]', '"capital" twice'),
        ('[{"bank": "A", "capital": [1]}]', "capital .* is not a finite number"),
        ('{"A": {"B": 1}, "B": {"A": 2}}', "do not say which is which"),
        ("digraph { A -> B }", "Graphviz"),
        (
            "bank,capital\nAsh 10\nElm 25\n",
            "line 2: the header is separated by commas, but the rows below it by spaces",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(write, content, message):
    with pytest.raises(abm.InputError, match=message):
        abm.load(write("file", content))


def test_columns_of_lists_bytes_and_sparse_figures(write):
    odd = BANKS.assign(bank=[name.encode() for name in NAMES], tags=[[1], [], [2, 3]], more=[{"a": b"\xff"}] * 3)
    odd.to_parquet("banks.parquet")
    thin = pd.DataFrame(MATRIX, NAMES, NAMES).astype(pd.SparseDtype(float, 0))
    arrow = pd.read_parquet("banks.parquet", dtype_backend="pyarrow")
    for banks in ("banks.parquet", odd, odd.set_index("bank"), odd.astype({"bank": "category"}), arrow):
        assert_right(system := abm.load(banks, thin))
        assert any('not used: columns "tags", "more"' in note for note in system.notes)


def network():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((name, {"capital": capital}) for name, capital in BANKS.to_numpy())
    graph.add_weighted_edges_from([("Elm", "Ash", 15.0), ("Elm", "Ash", 5.0), ("Yew", "Elm", 10.0)])
    return graph


@pytest.mark.parametrize(
    "lines",
    [
        nx.generate_graphml,
        nx.generate_gexf,
        nx.generate_gml,
        lambda graph: [json.dumps(nx.adjacency_data(graph))],
        lambda graph: [json.dumps(nx.node_link_data(graph))],
    ],
)
def test_graph_formats_keep_parallel_edges(write, lines):
    assert_right(system := abm.load(write("graph", "\n".join(lines(network())))))
    assert not any("not used" in note for note in system.notes)


def test_pajek_gives_the_exposures(write):
    assert_right(abm.load(BANKS, write("p.net", '*Vertices 3\n1 "Ash"\n2 "Elm"\n3 "Yew"\n*Arcs\n2 1 20\n3 2 10\n')))


def node(label, capital=1, inside=""):
    return f'<node id="{label}"><data key="c">{capital}</data>{inside}</node>'


def edge(source, target, amount, more=""):
    return f'<edge id="e" source="{source}" target="{target}" {more}><data key="a">{amount}</data></edge>'


def graph(*parts):
    return f'<graph edgedefault="directed">{"".join(parts)}</graph>'


def graphml(*parts):
    return (
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
        '<key id="c" for="node" attr.name="capital" attr.type="double"/>'
        f'<key id="a" for="edge" attr.name="amount" attr.type="double"/>{"".join(parts)}</graphml>'
    )


def test_nested_graphs_are_read_and_mere_groups_named(write):
    group = f'<node id="North">{graph(node("Yew", 8), edge("Yew", "Elm", 10))}</node>'
    inner = graph(node("Elm", 25), edge("Elm", "Ash", 20), group)
    assert_right(system := abm.load(write("g", graphml(graph(node("Ash", 10.1, inner))))))
    assert 'Not used: "North"' in system.notes[0]


@pytest.mark.parametrize(
    ("scope", "default", "lgd"), [('for="all"', "0.4", 0.4), ("", " 0.4 ", 0.4), ('for="node"', "", np.nan)]
)
def test_defaults(write, scope, default, lgd):
    key = f'<key id="l" {scope} attr.name="lgd" attr.type="double"><default>{default}</default></key>'
    body = graph(node("A", 1, '<data key="l">0.2</data>'), node("B"), edge("A", "B", 5))
    system = abm.load(write("g", graphml(key, body)))
    np.testing.assert_array_equal(system.details["lgd"], [0.2, lgd])
    assert system.notes == ()


@pytest.mark.parametrize(("attribute", "column"), [("bank", {}), ("name", {}), ("Title", {"bank": "Title"})])
def test_an_attribute_names_the_banks(write, attribute, column):
    nodes = [node(f"n{k}", c, f'<data key="n">{name}</data>') for k, (name, c) in enumerate(BANKS.to_numpy())]
    key = f'<key id="n" for="node" attr.name="{attribute}" attr.type="string"/>'
    write("g", graphml(key, graph(*nodes, edge("n1", "n0", 20), edge("n2", "n1", 10))))
    assert_right(abm.load("g", column=column))
    assert list(abm.load("g", column={"bank": "id"}).names) == ["n0", "n1", "n2"]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([graph(node("A")), graph(node("B"))], "2 graphs"),
        ([graph(node("A"), node("A", 2))], 'more than one node is called "A"'),
        ([graph(node("A", 1, '<data key="c">2</data>'))], "an attribute twice"),
        ([graph(node("A", 1, graph("<hyperedge/>")))], "hyperedge"),
        ([graph(node("A"), node("B"), edge("A", "B", 1, 'directed="false"'))], "undirected"),
        ([graph(node("A"), edge("A", "B", 1))], 'node "B": capital is empty'),
    ],
)
def test_graphml_that_cannot_be_read_whole(write, parts, message):
    with pytest.raises(abm.InputError, match=message):
        abm.load(write("g", graphml(*parts)))


def test_unused_parts_of_a_graph_are_named():
    whole = network()
    whole.graph["currency"] = "EUR"
    notes = " ".join(abm.load(whole, LIST).notes)
    assert "its 3 edges" in notes
    assert '"currency"' in notes
    whole.add_node("Oak", **{"holding:bonds": 1})
    notes = " ".join(abm.load(BANKS, whole).notes)
    assert all(part in notes for part in ('"holding:bonds"', 'the nodes\' "capital"', '"Oak"'))
