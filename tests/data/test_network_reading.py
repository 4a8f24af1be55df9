import gzip
import io
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar
from tests.reference import panel
from tests.remedies import advised, outcome

LINKS = {("000001", "NA"): 1.5, ("NA", "Zürich"): 2.0, ("Zürich", "NA"): 0.25}
EDGES = "source,target,weight\n000001,NA,1.5\nNA,Zürich,2\nZürich,NA,0.25\n"
MATRIX = ",000001,NA,Zürich\n000001,0,1.5,0\nNA,0,0,2\nZürich,0,0.25,0\n"
TABLE = pd.DataFrame(
    [(*pair, weight) for pair, weight in LINKS.items()], columns=["source", "target", "weight"]
)
GRAPH = nx.from_pandas_edgelist(TABLE, edge_attr="weight", create_using=nx.DiGraph)


def workbook(frame):
    frame.to_excel(buffer := io.BytesIO(), index=False, startrow=1)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def function(content, name="network.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        network = ndar.read_network(tmp_path / name, **options)
        links = network.adjacency.tocoo()
        return {
            (network.nodes[i], network.nodes[j]): w
            for i, j, w in zip(links.row, links.col, links.data, strict=True)
        }

    return function


FORMS = {
    "edges": EDGES,
    "cp1252": EDGES.encode("cp1252"),
    "utf-16 tabs": EDGES.replace(",", "\t").encode("utf-16"),
    "decimal commas": EDGES.replace(",", ";").replace(".", ","),
    "gzip": gzip.compress(EDGES.encode()),
    "titles and notes": "Links\nExported by,me\n\n" + EDGES + "\nSource: our survey\n",
    "units": EDGES.replace("weight\n", "weight\n(code),(code),(share)\n"),
    "totals": EDGES + "Total,,3.75\n",
    "other names and order": TABLE.set_axis(["From", "To ", "Weight"], axis=1)
    .iloc[:, ::-1]
    .to_csv(index=False),
    "row numbers": TABLE.to_csv(),
    "excel": workbook(TABLE),
    "parquet": TABLE.to_parquet(),
    "matrix": MATRIX,
    "matrix with blanks": MATRIX.replace(",0\n", ",\n").replace(",0,", ",,"),
    "matrix with a title": "Who follows whom\n" + "ticker" + MATRIX,
    "matrix in parquet": nx.to_pandas_adjacency(GRAPH).to_parquet(),
    "graphml": "\n".join(nx.generate_graphml(GRAPH)),
    "graphml with names": "\n".join(
        nx.generate_graphml(nx.convert_node_labels_to_integers(GRAPH, label_attribute="name"))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_give_the_same_links(read, form):
    assert read(FORMS[form]) == LINKS


def test_an_edge_list_without_a_header_keeps_its_first_link(read):
    assert read(EDGES.partition("\n")[2], kind="edges") == LINKS
    with pytest.warns(ndar.NDARWarning, match=r"first row .*\(a, b\) as its header.*header=False"):
        assert read("a,b\nc,d\n", kind="edges") == {("c", "d"): 1}
    assert len(read("a,b\nc,d\n", kind="edges", header=False)) == 2
    assert len(read("0 1\n0 2\n", kind="edges")) == 2
    assert read("0,1\na,b\n", kind="edges", header=1) == {("a", "b"): 1}


def test_gal(read):
    for header in ("3", "0 3 states NAME"):
        assert read(f"{header}\n01 1\nNA\nalone 0\n\nNA 1\n01\n", "w.gal") == {
            ("01", "NA"): 1,
            ("NA", "01"): 1,
        }
    with pytest.raises(ndar.NDARError, match="ends early"):
        read("2\na 2\nb", "w.gal")


def test_groups_holders_and_coordinates(read):
    pair = {("000001", "000002"): 1, ("000002", "000001"): 1}
    assert (
        read("Symbol,Name,GICS Sector\n000001,A,Banks\n000002,B,Banks\nx,C,N/A\ny,D,N/A\n") == pair
    )
    assert read("station;lat;lon\n000001;50,5;8\n000002;50,6;8\n", k=1) == pair
    holders = (
        "Stkcd,Reptdt,S0301a,S0304a\n证券代码,统计截止日期,股东名称,持股比例\n"
        "没有单位,没有单位,没有单位,%\n"
    )
    holders += "".join(
        f"00000{stock},2023-12-31,{name},{size}%\n"
        for stock in (1, 2)
        for name, size in (("中央汇金", 9), ("社保基金", 2))
    )
    assert read(holders.encode("gbk"), top=2) == pair
    with pytest.warns(ndar.NDARWarning, match="has no link"):
        assert read(holders.encode("gbk"), top=1) == {}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (EDGES.replace("1.5", "strong"), {}, "'strong' in row 2, column weight"),
        (EDGES + "NA,,1\n", {}, "Row 5.*no target"),
        (EDGES, {"top": 3}, "top does not apply"),
        ("x,y\na,b\n", {}, "kind="),
        (MATRIX.replace("1.5", "N/A"), {}, "missing.*000001 to NA"),
        ("<graphml><graph>", {}, "GraphML"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(ndar.NDARError, match=message):
        read(content, **options)


def matched(columns, nodes):
    data = panel(3, 60)[0].set_axis(columns, axis=1)
    ring = np.roll(np.eye(len(nodes)), 1, axis=1)
    return ndar.NDAR(data, ndar.Network(ring, nodes), isolated="keep")


@pytest.mark.parametrize(
    ("columns", "nodes"),
    [
        (["aapl", " MSFT", "brk.b"], ["AAPL", "MSFT", "BRK.B"]),
        ([1, 2, 600000], ["000001", "000002", "600000"]),
        (["1", "sz000002", "600000.SS"], ["000001.SZ", "000002.SZ", "600000.SH"]),
    ],
)
def test_spellings_are_matched_and_said_once(columns, nodes):
    with pytest.warns(ndar.NDARWarning, match="Matched 3|Matched 2") as caught:
        model = matched(columns, nodes)
    assert len(caught) == 1
    assert list(model.network.nodes) == columns
    assert (model.network.adjacency.toarray() == np.roll(np.eye(3), 1, axis=1)).all()


def test_different_securities_are_not_matched():
    with pytest.raises(ndar.NDARError, match="no label in common"):
        matched(["000001.SZ", "BRK", "RDS.A"], ["000001.SH", "BRK.B", "RDS.B"])
    with pytest.raises(ndar.NDARError, match="match 1 .*000001.SZ, 000001.SH"):
        matched(["1", "b", "c"], ["000001.SZ", "000001.SH", "b", "c"])


def test_weights_under_another_name_are_not_dropped_in_silence(read):
    content = EDGES.replace("weight", "trade")
    with pytest.warns(ndar.NDARWarning, match='numbers in trade.*weight="trade"'):
        assert set(read(content).values()) == {1}
    assert read(content, weight="trade") == LINKS
    assert set(read(content, weight=False).values()) == {1}


RING = {("a", "b"): 1, ("b", "c"): 2, ("c", "d"): 1, ("d", "a"): 3}
RING_ROWS = ["0,1,0,0", "0,0,2,0", "0,0,0,1", "3,0,0,0"]
PAJEK = '*Vertices 3\n1 "St John\'s" 0.1 0.2\n2 "b"\n3 "c"\n*Arcs\n1 2 2.5\n*Edges\n2 3\n'
GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="w" for="edge" attr.name="Weight" attr.type="double"><default>4</default></key>
<graph edgedefault="directed"><node id="a"/><node id="b"/><node id="c"/>
<edge source="a" target="b"/><edge source="b" target="c"><data key="w">2</data></edge></graph></graphml>"""


def labelled(labels, separator=","):
    rows = [f"{label},{row}" for label, row in zip(labels, RING_ROWS, strict=True)]
    return "\n".join(rows).replace(",", separator)


def renamed(labels):
    names = dict(zip("abcd", labels, strict=True))
    return {(names[source], names[target]): weight for (source, target), weight in RING.items()}


@pytest.mark.parametrize(
    ("name", "content", "links"),
    [
        ("bare.csv", "\n".join(RING_ROWS), renamed(range(4))),
        ("top.csv", "\n".join(["a,b,c,d", *RING_ROWS]), RING),
        ("codes.csv", "\n".join(["11,12,13,14", *RING_ROWS]), renamed(["11", "12", "13", "14"])),
        ("case.csv", ",A,B,C,D\n" + labelled("abcd"), RING),
        ("left.csv", labelled("abcd"), RING),
        ("r.csv", '"",a,b,c,d\n' + labelled("1234"), RING),
        ("r.csv", ",V1,V2,V3,V4\n" + labelled("abcd"), RING),
        (
            "r.csv",
            ",X01,B.B,c,d\n" + labelled(["01", "B-B", "c", "d"]),
            renamed(["01", "B-B", *"cd"]),
        ),
        ("r.txt", "a b c d\n" + labelled("abcd", " "), RING),
        (
            "gephi.csv",
            "Source,Target,Type,Id,Weight\na,b,undirected.,0,2\nb,c,Directed,1,1\n",
            {("a", "b"): 2, ("b", "a"): 2, ("b", "c"): 1},
        ),
        ("libpysal.csv", "focal,neighbor,weight\na,b,0.5\nc,c,0.0\n", {("a", "b"): 0.5}),
        (
            "snap.txt",
            "# Directed graph\n# Nodes: 3 Edges: 2\n1\t2\n3\t1\n",
            {("1", "2"): 1, ("3", "1"): 1},
        ),
        ("snap.txt", "# Undirected graph: x.txt\n1 2\n", {("1", "2"): 1, ("2", "1"): 1}),
        ("pajek.net", PAJEK, {("St John's", "b"): 2.5, ("b", "c"): 1, ("c", "b"): 1}),
        ("lists.net", "*Vertices 3\n*Arcslist\n1 2 3\n", {("1", "2"): 1, ("1", "3"): 1}),
        (
            "w.mtx",
            "%%MatrixMarket matrix coordinate real symmetric\n3 3 1\n2 1 5\n",
            {(0, 1): 5, (1, 0): 5},
        ),
        ("w.graphml", GRAPHML, {("a", "b"): 4, ("b", "c"): 2}),
    ],
)
def test_what_other_programs_write(read, name, content, links):
    assert read(content, name) == links


@pytest.mark.parametrize("options", [{}, {"kind": "edges"}])
def test_the_values_of_gwt_are_weights_only_on_request(read, options):
    content = "0 3 towns ID\n1 2 1.5\n3 1 2.5\n"
    with pytest.warns(ndar.NDARWarning, match='weight="value"'):
        assert read(content, "knn.gwt", **options) == {("1", "2"): 1, ("3", "1"): 1}
    assert read(content, "knn.gwt", weight="value", **options) == {("1", "2"): 1.5, ("3", "1"): 2.5}


@pytest.mark.parametrize(
    "content",
    [
        "from,to,linked\na,b,1\na,c,0\nb,c,1\nc,a,0\n",
        "from,to,linked\na,b,TRUE\na,c,FALSE\nb,c,TRUE\nc,a,FALSE\n",
        "a b\nb c\n",
        "x,y\na,b\nc,b\n",
        "0,1,0\n0,0,1\n1,0,0\n",
        "a,Banks\nb,Banks\nc,Mines\n",
    ],
)
def test_every_remedy_gives_a_network(tmp_path, content):
    (path := tmp_path / "network.csv").write_text(content)
    found, (refusal,) = outcome(partial(ndar.read_network, path))
    assert found is None
    networks = [outcome(partial(ndar.read_network, path), **each)[0] for each in advised(refusal)]
    assert networks
    assert all(network.edge_count for network in networks)


def test_group_names_typed_differently_are_one_group(read):
    with pytest.warns(ndar.NDARWarning, match="'banks.' as 'Banks'"):
        links = read("node,group\na,Banks\nb,Banks\nc,banks.\nd,Ｂａｎｋｓ\ne,x\nf,X\n")
    assert len(links) == 12


def test_a_network_of_one_node_is_warned_of(read):
    with pytest.warns(ndar.NDARWarning, match="only one node, a"):
        read("stock,holder\na,x\na,y\n")


def test_an_error_cell_is_not_taken_for_no_link(read):
    frame = nx.to_pandas_adjacency(GRAPH).astype(object).reset_index(names="node")
    frame.iloc[0, 2] = "#REF!"
    with pytest.raises(ndar.NDARError, match="'#REF!' in row 3, column NA.*Correct it.$"):
        read(workbook(frame), "matrix.xlsx")


RING_OF_THREE = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Arcs\n1 2\n2 3\n3 1\n'
PARTITION = "*Partition kinds\n*Vertices 3\n1\n2\n2\n"
VECTOR = "*Vector sizes\n*Vertices 3\n0.5\n1.5\n2\n"


@pytest.mark.parametrize(
    "content",
    [
        f"*Network ring\n{RING_OF_THREE}\n{PARTITION}{VECTOR}",
        f"{VECTOR}*Network ring\n{RING_OF_THREE}*Cluster some\n1\n3\n",
        RING_OF_THREE + PARTITION,
    ],
)
def test_a_pajek_project_keeps_its_links_and_names(read, content):
    assert read(content, "ring.paj") == {("a", "b"): 1, ("b", "c"): 1, ("c", "a"): 1}


def test_each_network_of_a_project_can_be_read(read):
    second = "*Network pair\n*Vertices 2\n*Arcs\n2 1\n"
    content = f"*Network ring\n{RING_OF_THREE}{PARTITION}{second}"
    found, (message,) = outcome(partial(read, content, "two.paj"))
    assert len(found) == 3
    assert read(content, "two.paj", **advised(message)[0]) == {("2", "1"): 1}


def test_a_two_mode_matrix_is_read_as_its_list_of_edges_is(read):
    head = '*Vertices 3 1\n1 "bank"\n2 "x"\n3 "y"\n'
    for links in ("*Matrix\n2 0\n", "*Edges\n1 2 2\n"):
        with pytest.warns(ndar.NDARWarning, match="two-mode network"):
            assert read(head + links, "two.net") == {("bank", "x"): 2, ("x", "bank"): 2}


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ("*Matrix\n0 1 0\n", "row 1 of its matrix"),
        ("*Arcs\n1 7\n", "link 1 7 does not join"),
        ("*Arcs\n1 2\n*Vertices 2\n", "vertices twice"),
    ],
)
def test_faults_in_pajek_are_named(read, links, message):
    with pytest.raises(ndar.NDARError, match=message):
        read("*Vertices 2\n" + links, "bad.net")


def test_no_network_is_without_links_in_silence(read):
    for content in ("*Vertices 2\n", "node,group\na,x\nb,y\n", "source,target,weight\na,b,0\n"):
        with pytest.warns(ndar.NDARWarning, match="has no link"):
            read(content)
    with pytest.raises(ndar.NDARError, match='look like pairs of nodes. Give kind="edges"'):
        read("source,target\na,b\nb,c\nc,a\n", kind="groups")


COUNTIES = {("01", "02"): 1, ("01", "03"): 1, ("02", "01"): 1, ("03", "01"): 1, ("03", "02"): 1}


@pytest.mark.parametrize(
    "content",
    [
        '"Ash, Z"\t01\t"Box, Z"\t02\n\t\t"Elm, Z"\t03\n"Box, Z"\t02\t"Ash, Z"\t01\n'
        '"Elm, Z"\t03\t"Ash, Z"\t01\n\t\t"Box, Z"\t02\n',
        "source,target\n01,02\n,03\n02,01\n03,01\n,02\n",
        "County Name|County GEOID|Neighbor Name|Neighbor GEOID\nAsh|01|Box|02\nAsh|01|Elm|03\n"
        "Box|02|Ash|01\nElm|03|Ash|01\nElm|03|Box|02\n",
    ],
)
def test_lists_of_adjacent_counties(read, content):
    assert read(content, kind="edges") == COUNTIES


def test_one_blank_source_is_still_a_slip(read):
    with pytest.raises(ndar.NDARError, match="Row 3 .* has no source"):
        read("source,target\na,b\n,c\nb,c\nc,d\nd,e\ne,a\n")


@pytest.mark.parametrize("more", [{}, {"weight": "trade"}])
def test_pairs_are_never_advised_to_be_groups(read, more):
    content = "year,exporter,importer,trade\n2020,a,b,1.5\n2020,a,c,2\n2020,b,c,1\n2020,c,a,4\n"
    for text in (content, "x,y\na,b\nb,c\nc,b\nc,a\n"):
        _, (refusal,) = outcome(partial(read, text, **more))
        assert advised(refusal) == [{"kind": "edges"}]
    assert read(content, kind="edges", weight="trade")["c", "a"] == 4


SYMMETRIC = {("a", "b"): 2, ("b", "a"): 2, ("b", "New York"): 3, ("New York", "b"): 3}
LOWER = ",a,b,New York\na,,,\nb,2,,\nNew York,0,3,\n"


@pytest.mark.parametrize(
    "content",
    [
        LOWER,
        ",a,b,New York\na,0,2,0\nb,,0,3\nNew York,,,0\n",
        ",a,b,New York\na,NA,NA,NA\nb,2,NA,NA\nNew York,0,3,NA\n",
        ",New York,a,b\na,0,0,0\nb,0,2,0\nNew York,0,0,3\n",
        ",a,b,New York\na,0,2,0\nb,2,0,3\nNew York,0,3,0\n",
    ],
)
def test_a_matrix_can_hold_both_ways(read, content):
    assert read(content, directed=False) == SYMMETRIC


def test_half_a_matrix_is_not_read_one_way_in_silence(read):
    found, (message,) = outcome(partial(read, LOWER))
    assert found == {("b", "a"): 2, ("New York", "b"): 3}
    assert advised(message) == [{"directed": False}]
    with pytest.raises(ndar.NDARError, match="between NA and Zürich has the weights 2 and 0.25"):
        read(MATRIX, directed=False)
    with pytest.raises(ndar.NDARError, match="negative"):
        read(LOWER.replace("2", "-2"), directed=False)


def test_a_node_typed_in_two_ways_is_one_node(read):
    with pytest.warns(ndar.NDARWarning, match="one node: 'elm.' as 'Elm'"):
        links = read("source,target\nelm.,Ash\nAsh,Elm\nElm,Box\n")
    assert links == {("Elm", "Ash"): 1, ("Ash", "Elm"): 1, ("Elm", "Box"): 1}
    with pytest.warns(ndar.NDARWarning, match="one node: 'ibm' as 'IBM'"):
        links = read("stock,holder\nIBM,x\nIBM,z\nibm,y\nGE,x\nGE,y\n")
    assert links == {("IBM", "GE"): 1, ("GE", "IBM"): 1}


def test_spellings_that_are_known_to_differ_stay_apart(read):
    assert read("source,target\nCo,CO\nCO,Ni\n") == {("Co", "CO"): 1, ("CO", "Ni"): 1}
    declared = RING_OF_THREE.replace('"a"', '"Co"').replace('"c"', '"CO"').removesuffix("3 1\n")
    assert read(declared, "metals.net") == {("Co", "b"): 1, ("b", "CO"): 1}


def test_an_unknown_weight_in_half_a_matrix_is_not_taken_for_no_link(read):
    with pytest.raises(ndar.NDARError, match="missing.*from b to a"):
        read(LOWER.replace("2", "n/a"), directed=False)
