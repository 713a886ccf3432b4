from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.spec.network import MAX_EDGES, Network
from drivers.spec.rig_file import rig_from_tables


def network(**table):
    return rig_from_tables({"network": table}).network


def from_file(content):
    Path("edges.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return network(file="edges.txt")


def test_nodes_are_sorted_and_edges_keep_their_order_and_direction():
    net = Network(["C - A", "A–B"])
    assert net.nodes == ("A", "B", "C")
    assert net.edges == ("C-A", "A-B")
    assert net.ends.tolist() == [[2, 0], [0, 1]]


def test_names_are_found_in_any_case_and_edges_either_way_round():
    net = Network(["In-Mid", "Mid-Out"])
    assert net.node(" mid ") == "Mid"
    assert net.edge_index("OUT-mid") == 1
    with pytest.raises(InputError, match="did you mean 'Mid'"):
        net.node("Mdi")


def test_an_island_is_out_of_reach():
    assert Network(["A-B", "B-C", "D-E"]).unreached(["C", "E"], ["A"]) == ["E"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"edges": []}, "edges: has 0 edges"),
        ({"edges": ["A-A"]}, "edges: edge A-A joins a node to itself"),
        ({"edges": ["A-B", "B-A"]}, "edges: edge B-A is listed twice"),
        ({"edges": ["A-B", "b-C"]}, "edges: .*differ only in letter case"),
        ({"edges": ["A-B;*RST"]}, "edges: .*is not an edge"),
        ({"edges": ["A-B"] * (MAX_EDGES + 1)}, "edges: has 1,000,001 edges"),
        ({"edges": ["A-B"], "positions": {"Z": [0, 0]}}, "positions: .*no node 'Z'"),
        ({"edges": ["A-B"], "file": "edges.txt"}, "exactly one of"),
        ({"generate": "grid"}, "generate and size go together"),
        ({"generate": "gird", "size": 3}, "generate: .*did you mean 'grid'"),
        ({"generate": "grid", "size": 708}, "size: 708 is past the limit"),
        ({"generate": "triangular", "size": 579}, "size: 579 is past the limit"),
        ({"generate": "random", "size": 10**30}, "size: .*past the limit"),
        ({"generate": "random", "size": 2}, "size: .*3 nodes or more"),
        ({"file": "absent.txt"}, "file: .*absent.txt: cannot be read"),
    ],
)
def test_a_bad_network_is_refused_with_its_key(table, message):
    with pytest.raises(InputError, match=f"rig: network.*{message}"):
        network(**table)


def test_positions_for_only_some_nodes_are_dropped_with_a_warning(caplog):
    assert network(edges=["A-B", "B-C"], positions={"A": [0, 0], "b": [1, 0]}).positions == {}
    assert "none for node C" in caplog.text


def test_the_smallest_lattices_are_as_drawn_by_hand():
    square = {"r0c0-r0c1", "r0c0-r1c0", "r0c1-r1c1", "r1c0-r1c1"}
    assert set(network(generate="Grid", size=2).edges) == square
    assert set(network(generate="triangular", size=2).edges) == square | {"r0c0-r1c1"}


@pytest.mark.parametrize(("kind", "edges", "inner_degree"), [("grid", 480, 4), ("triangular", 705, 6)])
def test_a_lattice_joins_each_node_to_its_nearest_neighbours(kind, edges, inner_degree):
    net = network(generate=kind, size=16)
    degrees = np.bincount(net.ends.ravel())
    assert len(net.nodes) == 256
    assert len(net.edges) == edges
    assert (degrees == inner_degree).sum() == 14 * 14
    assert max(np.hypot(*np.subtract(net.positions[a], net.positions[b])) for a, b in net.pairs) < 1.2


@pytest.mark.slow
@given(st.integers(3, 60), st.integers(0, 1000))
def test_a_random_network_is_connected_and_flat(size, seed):
    net = network(generate="random", size=size, seed=seed)
    assert len(net.nodes) == len(net.positions) == size
    assert not net.components().any()
    assert 2 * size - 3 <= len(net.edges) <= 3 * size - 6  # Euler's bounds for a triangulation.


def test_a_random_network_follows_its_seed():
    first, again, other = (network(generate="random", size=20, seed=seed).edges for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "content",
    [
        "A-B\nB-C\n",
        "# two edges\n\nA B  # the first\nB\tC",
        "A B {}\nB C {}\n",
        '"A","B",\n"B","C",\n,,\n',
        "sep=;\nA;B\nB;C\n",
        "Board 2, as built\n\nSource,Target\nA,B\nB,C\n",
        "node 1\tnode 2\r\nA\tB\r\nB\tC\r\n".encode("utf-16"),
        "# 100 k\xb5\nA-B\nB-C".encode("cp1252"),
        "Source,Target,Type,Id,Weight\nA,B,Undirected,0,1.0\nB,C,Undirected,1,1.0\n",
        'Id;Label;Target;Source\n0;"first; left";B;A\n\n1;;C;B\n',
        ",source,target\n0,A,B\n1,B,C\n",
        '"from" "to"\n"1" "A" "B"\n"2" "B" "C"\n',
        "A B {'weight': 2, 'colour': 'red'}\nB C {}\n",
        "target,source\nB,A\nC,B\n",
        'Source,Target,Label\n,,text\nA,B,"two\nlines"\nB,C,\n',
        "A B 1.5\nB C 2\n",
    ],
)
def test_an_edge_list_is_read_as_people_save_it(content):
    assert from_file(content).edges == ("A-B", "B-C")


def test_weights_that_differ_are_said_to_be_unused(caplog):
    from_file("Source,Target,Weight\nA,B,1\nB,C,1\n")
    assert not caplog.text
    from_file("Source,Target,Weight\nA,B,1\nB,C,2\n")
    assert "its weights are not used" in caplog.text


def test_an_edge_table_may_be_a_workbook():
    book = openpyxl.Workbook()
    for row in [("Source", "Target", "Type"), (1, 2, "Undirected"), (2, 3)]:
        book.active.append(row)
    book.save("edges.xlsx")
    assert network(file=Path("edges.xlsx")).edges == ("1-2", "2-3")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Source,Target,Id\nA,B,0\nB,,1\n", "line 3: .*a node at each end"),
        ('Source,Target,Label\nA,B,"open\nB,C,x\n', "line 2: a quote is not closed"),
        ("1 2 3\n2 3 4\n", "line 1: '1 2 3' is not an edge"),
        ("A-B\nB-C-D\n", "line 2: 'B-C-D' is not an edge"),
        ("My network\nA B\nB C\n", "line 1: .*may be a title"),
        ("A-B\nB-Ä".encode("cp1252"), "line 2: is not UTF-8"),
        ("", "has 0 edges"),
        ("A-B\n" * 1_200_000, "limit of 1,000,000 edges"),
    ],
    ids=["one end", "open quote", "neighbours", "three names", "title", "code page", "empty", "too long"],
)
def test_a_doubtful_edge_list_is_refused(content, message):
    with pytest.raises(InputError, match=f"network.file: .*{message}"):
        from_file(content)


@given(st.text('AB1 ,;-#"\n{}é\\') | st.binary())
def test_any_edge_list_is_read_or_refused_as_bad_input(content):
    try:
        assert from_file(content).edges
    except InputError as error:
        assert str(error).startswith("rig: network.file: ")
