"""Sites, clients, prices and topologies."""

import json
import math

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from support import built, logged, trace, write

import ecdn

SITES = "id,name,lat,lon\n007,North,48.01,11\n7,South,48.00,11\nE,East,48.00,11.01\n"
AT_SITES = {"network.sites": "sites.csv"}


@pytest.fixture(autouse=True)
def sites(own_folder):
    write("sites.csv", SITES)


@pytest.mark.parametrize(
    "text", [SITES, "Sites\n\n" + SITES.replace(",", ";").replace(".", ","), SITES + "X,Far,-33,151\nY,None,0,0\n"]
)
def test_sites_keep_their_ids_and_distances(text):
    write("sites.csv", text)
    result = ecdn.run("paper", "none", overrides={**AT_SITES, "days": 1})
    north, south, east = result.cells.select("x_m", "y_m").to_numpy()
    assert result.cells.select("cell", "name").rows() == [("007", "North"), ("7", "South"), ("E", "East")]
    assert [*(north - south), *(east - south)] == approx([0, 1112, 1112 * math.cos(math.radians(48)), 0], abs=1)
    assert sum("left out" in warning for warning in result.summary.warnings) == 2 * ("Far" in text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lat,lon\n144,-37\n", "swapped"),
        ("id,lat,lon\na,1,1\na,2,2\n", "id 'a'"),
        ("lat,lon\n1,x\n", "line 2"),
        ("a,b\n1,2\n", "no lat"),
        ("x_m\ty_m\n1,500\t2\n", "thousands"),
    ],
)
def test_faulty_sites(text, words):
    with pytest.raises(ecdn.InputError, match=words):
        built({"network.sites": write("bad.csv", text)})


def test_area_then_position_then_client_then_lot():
    write("clients.csv", "client,site\n10.0.0.0/8,007\n10.1.0.0/16,E\nann,7\n2001:db8::/32,7\n")
    clients = ["ann", "ann", "ann", "10.2.0.1", "10.1.0.1", "2001:db8::1", "who"]
    columns = {"area": ["E", *[None] * 6], "lat": [48.01, 48.0099, *[None] * 5], "lon": [11, 11, *[None] * 5]}
    overrides = trace(time=np.arange(7) + 0.5, file=["a"] * 7, client=clients, **columns)
    result, rows = logged({**overrides, **AT_SITES, "demand.clients": "clients.csv"})
    assert rows["area"].to_list()[:6] == [2, 0, 1, 0, 2, 1]
    assert any("1 of 7 requests are invented" in warning for warning in result.summary.warnings)
    with pytest.raises(ecdn.InputError, match="area '100'"):
        built(trace(time=[1], file=["a"], area=[100]))


@pytest.mark.parametrize(("clients", "areas"), [(5, range(5, 6)), (4, range(60, 101))])
def test_clients_are_dealt_to_areas_unless_they_are_few(clients, areas):
    assert (
        logged(trace(time=np.arange(200), file=["a"] * 200, client=np.arange(200) % clients))[1]["area"].n_unique()
        in areas
    )


def prices(overrides, days=2):
    world = built({**AT_SITES, **overrides}).world
    return np.array([world.usd_per_gb_day(day) for day in range(days)])


def test_a_days_price_is_the_mean_over_time():
    changes = [("02T18", "b", 8), ("01T06", "a", 3), ("01T00", "a", 1), ("01T12", "b", 4)]
    history = [
        {"Timestamp": f"2025-01-{t}:00:00.000Z", "AvailabilityZone": z, "SpotPrice": str(p)} for t, z, p in changes
    ]
    overrides = {"market.prices": write("spot.json", json.dumps({"SpotPriceHistory": history}))}
    by_hand = np.array([[2.5, 4, 2.5], [3, 5, 3], [2.5, 4, 2.5]])
    assert prices({**overrides, "market.price_unit": "usd_per_gb_day"}, 3) == approx(by_hand)
    assert prices(overrides, 3) == approx(by_hand * 0.3609 / 3.625)
    assert any("repeat" in warning for warning in built(overrides).warnings)


def test_a_spreadsheets_serial_dates_and_totals():
    sheet = {"market.prices": write("p.csv", "date,usd_per_gb_day\n,$\n45726,2\n45727,3\nTotal,5\n")}
    assert prices(sheet)[:, 0] == approx([2, 3])
    assert built({"network.sites": write("s.csv", SITES + "Total,,144.01,33.01\n")}).layout.cells == 3


def test_prices_by_site():
    wide = {
        "market.prices": write("wide.csv", "date;E;007;7\n2025-01-01;1,5;2;3\n2025-01-02;4;5;6\n"),
        "market.price_unit": "usd_per_gb_hour",
    }
    assert prices(wide) == approx(np.array([[2, 3, 1.5], [5, 6, 4]]) * 24)
    monthly = {"network.sites": write("priced.csv", "x_m,y_m,usd_per_gb_month\n0,0,7.3\n50,0,14.6\n")}
    assert prices(monthly, 1) == approx(np.array([[0.24, 0.48]]))
    with pytest.raises(ecdn.InputError, match="2025-01-02"):
        prices({"market.prices": write("free.csv", "time,price\n2025-01-01,1\n2025-01-02,0\n")})


@pytest.mark.parametrize("save", [nx.write_graphml, nx.write_gml])
def test_the_quickest_path_and_its_narrowest_link(save):
    graph = nx.Graph()
    graph.add_node("A", Latitude=0.0, Longitude=0.0)
    graph.add_node("B", Latitude=0.0, Longitude=9.0)
    graph.add_edges_from(
        [
            ("A", "B", {"LinkSpeedRaw": 2.5e9}),
            ("B", "C", {"delay": "3ms", "capacity": "1 Gbps"}),
            ("A", "C", {"latency_ms": 9, "mbps": 10}),
        ]
    )
    save(graph, "net")
    overrides = {"backhaul.topology": "net", "backhaul.origin": "A", "backhaul.gateway": "C"}
    backhaul = built(overrides).world.backhaul
    assert (backhaul.latency_s, backhaul.mbps) == approx((1 + 6371e3 * math.radians(9) / 2e8 + 0.003, 1000))
    with pytest.raises(ecdn.InputError, match=r"backhaul\.gateway"):
        built({**overrides, "backhaul.gateway": "Z"})


def test_area_numbers_are_not_taken_for_ids_that_the_user_never_gave():
    overrides = trace(time=[0.5, 1], file=["a", "a"], area=[1, 2])
    assert logged({**overrides, "network.sites": write("s.csv", "x_m,y_m\n0,0\n9,0\n20,0\n")})[1]["area"].to_list() == [
        1,
        2,
    ]
    result, rows = logged({**overrides, "network.sites": write("s.csv", "id,x_m,y_m\n1,0,0\n2,9,0\n3,20,0\n")})
    assert rows["area"].to_list() == [0, 1] and any("read as sites' ids" in w for w in result.summary.warnings)


@pytest.mark.parametrize(
    ("header", "usd"), [("Price (USD/GB/month)", 0.24), ("usd_per_tb_day", 0.0073), ("price (cents/GB/day)", 0.073)]
)
def test_a_header_names_the_unit(header, usd):
    assert prices({"network.sites": write("s.csv", f"x_m,y_m,{header}\n0,0,7.3\n")}, 1) == approx(usd)
    assert prices({"market.prices": write("p.csv", f"date,{header}\n2025-01-01,7.3\n")}, 1) == approx(usd)


def test_swapped_coordinates_are_pointed_out():
    assert "km from the nearest area" in built({**AT_SITES, "network.macro_at": [11, 48]}).warnings[0]
    assert "too far from every" in built({**AT_SITES, "network.users": write("u.csv", "lat,lon\n11,48\n")}).warnings[0]
