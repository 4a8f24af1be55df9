import gzip
import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar
from tests.reference import panel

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
    with pytest.raises(ndar.NDARError, match="Head them source, target"):
        read("a,b\nc,d\n", kind="edges")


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
    with pytest.warns(ndar.NDARWarning, match="strength.*head it weight"):
        assert set(read(EDGES.replace("weight", "strength")).values()) == {1}
