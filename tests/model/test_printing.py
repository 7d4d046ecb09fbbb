"""A network as text and as HTML."""

import rfssa_core as rf


def births(*events, **parameters):
    return rf.Network([("-> X", "k")], parameters={"k": 10} | parameters, events=events)


def test_a_network_prints_as_a_table_and_text_stays_text():
    network = births(rf.Event(2, {"X": 0}, name="<script>"), k=rf.GammaDiffusion(4, 5, 1))
    assert "-> X" in str(network) and "at t = 2: X = 0" in str(network) and "GammaDiffusion(a=4.0" in str(network)
    assert "<script>" not in network._repr_html_() and "&lt;script&gt;" in network._repr_html_()
    assert rf.model_of(rf.simulate(network, [0])) == network
