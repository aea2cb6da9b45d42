"""Values from the worked example of the proof formats."""

from app.proof import commitments

hexes = bytes.fromhex


def test_an_envelope_and_its_link():
    envelope = commitments.envelope(hexes("1b6765116268f2a7a5391eba25fc836e"), b"T")
    assert envelope.hex() == "0092e4c3bdbf6ec62cc0548467f0cfc9019bb798dcd6b19acb57992007fa5123"
    link = commitments.link(envelope, commitments.END)
    assert link.hex() == "070251698c0d1eb796c15f23382d815010104cd802f9881339ef056ef2dd429c"


def test_an_outcome():
    outcome = commitments.outcome(hexes("6c44012ae0ad2a7f61c5b7adf713d4d3"), "T", "AAA01T", None)
    assert outcome.hex() == "4c224e9d40c489019b1118122395fc27fc7ec095132eb46e23471042b49330d7"
