"""The Q.921 state table, row by row, on both sides. `play` explains the notation."""

import pytest

from ag.datalink import DChannel, MdlError, Parameters, Side

from .helpers import play, up

S5 = "establish; > SABME P; = 5;"
S7 = S5 + "< UA F; ! EstablishConfirm; = 7;"
S6 = S7 + "release; > DISC P; = 6;"
SENT = S7 + "send a b; > I s0 r0 a; > I s1 r0 b;"
S8 = SENT + "wait 1; > RR r0 P; = 8;"
AGAIN = "> SABME P; = 5;"
S_FRAMES = "< I s0 r0 P a; < RR r0 P; < RNR r0 P; < REJ r0 P;"

TABLE = {
    "4 DM F=0": "< DM; > SABME P; < UA F; ! EstablishIndication; = 7",
    "4 DM F=0, then silence, is no change": "< DM;" + "> SABME P; wait 1;" * 4 + "! ErrorIndication G; = 4",
    "4 DM F=1": "< DM F; = 4",
    "4 SABME": "< SABME P; > UA F; ! EstablishIndication; = 7",
    "4 SABME P=0": "< SABME; > UA; ! EstablishIndication",
    "4 SABME refused": "refuse; ! ReleaseConfirm; < SABME P; > DM F; < DM; = 4;" + S7,
    "4 DISC": "< DISC P; > DM F; = 4",
    "4 release": "release; ! ReleaseConfirm; release; ! ReleaseConfirm",
    "4 numbered frames": S_FRAMES + "= 4",
    "4 data, told once": "send a; ! ReleaseIndication NOT_ESTABLISHED; send b",
    "4 UI": "unit a; > UI a; < UI b; ! UnitDataIndication b; = 4",
    "5 DISC": S5 + "< DISC P; > DM F; = 5",
    "5 SABME collision": S5 + "< SABME P; > UA F; = 5; < UA F; ! EstablishConfirm; = 7",
    "5 DM F=1": S5 + "< DM F; ! ReleaseIndication PEER; = 4; send a",
    "5 DM F=0": S5 + "< DM; = 5",
    "5 numbered frames": S5 + S_FRAMES + "= 5",
    "5 data waits": S5 + "send a; < UA F; ! EstablishConfirm; > I s0 r0 a",
    "5 release": S5 + "release; > DISC P; < DM F; ! ReleaseConfirm; = 4",
    "5 UA after a reset that lost nothing": S7 + "< DM; ! ErrorIndication E;" + AGAIN + "< UA F; = 7",
    "5 UA after a loss": SENT + "< DM; ! ErrorIndication E;" + AGAIN + "< UA F; ! EstablishIndication",
    "6 SABME": S6 + "< SABME P; > DM F; = 6",
    "6 DISC collision": S6 + "< DISC P; > UA F; = 6; < UA F; ! ReleaseConfirm; = 4",
    "6 DM F=1": S6 + "< DM F; ! ReleaseConfirm; = 4",
    "6 numbered frames": S6 + S_FRAMES + "= 6",
    "6 establish waits": S6 + "establish; send a; < UA F; ! ReleaseConfirm; > SABME P;"
    "< UA F; ! EstablishConfirm; > I s0 r0 a",
    "7 establish": SENT + "establish;" + AGAIN + "< UA F; ! EstablishConfirm; send c; > I s0 r0 c",
    "7 window": S7 + "send a b c d e f g h;"
    + "".join(f"> I s{n} r0 {data};" for n, data in enumerate("abcdefg"))
    + "< RR r1; > I s7 r0 h",
    "7 all acknowledged": SENT + "< RR r2; wait 10; > RR r0 P; = 8; < RR r2 F; = 7",
    "7 some acknowledged": SENT + "wait .5; < RR r1; wait 1; > RR r0 P",
    "7 none acknowledged": SENT + "wait .5; < RR r0; wait .5; > RR r0 P",
    "7 I acknowledges all": SENT + "< I s0 r2 x; ! DataIndication x; > RR r1; wait 10; > RR r1 P",
    "7 I acknowledges some": SENT + "wait .5; < I s0 r1 x; ! DataIndication x; > RR r1; wait 1; > RR r1 P",
    "7 I while the peer is busy": SENT + "< RNR r0; wait .5; < I s0 r2 x; ! DataIndication x; > RR r1;"
    "wait .5; > RR r1 P",
    "7 REJ": SENT + "< REJ r1; > I s1 r0 b; = 7",
    "7 RNR, no I frame until RR": SENT + "< RNR r1; send c;"
    + "wait 1; > RR r0 P; < RNR r1 F; = 7;" * 6
    + "< RR r1; > I s1 r0 b; > I s2 r0 c",
    "8 RR F=1": S8 + "< RR r1 F; > I s1 r0 b; = 7",
    "8 REJ F=1": S8 + "< REJ r0 F; > I s0 r0 a; > I s1 r0 b; = 7",
    "8 other N(R)": S8 + "send c; < RR r1; < REJ r2; < RR r2 P; > RR r0 F; = 8; < RR r2 F; > I s2 r0 c",
    "A": S7 + "< RR r0 F; ! ErrorIndication A; = 7",
    "B in 7": S7 + "< DM F; ! ErrorIndication B; = 7",
    "B in 8": S8 + "< DM F; ! ErrorIndication B;" + AGAIN,
    "C in 4": "< UA F; ! ErrorIndication C; = 4",
    "D in 5": S5 + "< UA; ! ErrorIndication D; = 5",
    "F without loss": S7 + "< SABME P; > UA F; ! ErrorIndication F; = 7",
    "G after 1 + N200 tries, one indication": S5 + "wait 1; > SABME P;" * 3
    + "wait 1; ! ErrorIndication G; ! ReleaseIndication NO_ANSWER; = 4; send a; wait 99",
    "H after four tries": S6 + "wait 1; > DISC P;" * 3 + "wait 1; ! ErrorIndication H; ! ReleaseConfirm; = 4",
    "I after T200": S8 + "wait 1; > RR r0 P;" * 2 + "wait 1; ! ErrorIndication I;" + AGAIN,
    "I after T203": S7 + "wait 10;" + "> RR r0 P; wait 1;" * 4 + "! ErrorIndication I;" + AGAIN,
    "L in 4": "raw ff; ! ErrorIndication L; = 4",
    "a refusing peer gets tries T200 apart": S5 + "< DM F; ! ReleaseIndication PEER; establish; = 5;"
    + "wait 1; > SABME P;" * 4 + "wait 1; ! ErrorIndication G; ! ReleaseIndication NO_ANSWER",
    "release while a try is held back": S5 + "< DM F; ! ReleaseIndication PEER; establish; release;"
    "! ReleaseConfirm; = 4; wait 1; wait 99",
    "line cut in 4": "line off; establish; ! ReleaseIndication PHYSICAL; send a; unit b; < SABME P",
    "line cut in 6": S6 + "line off; ! ReleaseConfirm; = 4; wait 99",
    "out of service": SENT + "service off; ! ReleaseIndication OUT_OF_SERVICE; > DISC P; < UA F; = 4;"
    "< SABME P; > DM F; establish; ! ReleaseIndication OUT_OF_SERVICE; service on;" + S7,
}  # fmt: skip
for state, prefix in {5: S5, 7: SENT, 8: S8}.items():
    TABLE[f"line cut in {state}"] = (
        prefix + "line off; ! ReleaseIndication PHYSICAL; = 4; line off; send a; wait 99; line on;" + S7
    )

IN_7_AND_8 = {
    "I in sequence": "< I s0 r0 x; ! DataIndication x; > RR r1; < I s1 r0 P y; ! DataIndication y; > RR r2 F",
    "I out of sequence": "< I s1 r0 y; > REJ r0; < I s2 r0 z; < I s2 r0 P z; > RR r0 F;"
    "< I s0 r0 x; ! DataIndication x; > RR r1; < I s2 r0 P z; > REJ r1 F",
    "I out of sequence has its N(R) read": "< I s1 r3 y; > REJ r0; ! ErrorIndication J;" + AGAIN,
    "own busy": "busy on; > RNR r0; < I s0 r0 x; < I s0 r0 P x; > RNR r0 F; < RR r0 P; > RNR r0 F;"
    "busy off; > REJ r0; < I s0 r0 x; ! DataIndication x; > RR r1",
    "own busy, nothing missed": "busy on; > RNR r0; busy off; > RR r0",
    "polls": "< RR r0 P; > RR r0 F; < RNR r0 P; > RR r0 F",
    "DISC": "< DISC P; > UA F; ! ReleaseIndication PEER; = 4; wait 99",
    "release": "release; > DISC P; send c; < UA F; ! ReleaseConfirm; wait 99",
    "C": "< UA F; ! ErrorIndication C",
    "D": "< UA; ! ErrorIndication D",
    "E": "< DM; ! ErrorIndication E;" + AGAIN,
    "F": "< SABME P; > UA F; ! ErrorIndication F; ! EstablishIndication; = 7; send c; > I s0 r0 c",
    "J": "< RR r3; ! ErrorIndication J;" + AGAIN,
    "K": "< FRMR 12345; ! ErrorIndication K;" + AGAIN,
    "L undefined": "raw 0d00; ! ErrorIndication L;" + AGAIN,
    "L wrong C/R": "< I s0 r0 flipped x; ! ErrorIndication L;" + AGAIN,
    "M": "< DISC P x; ! ErrorIndication M;" + AGAIN,
    "N": "< RR r0 x; ! ErrorIndication N;" + AGAIN,
    "O": f"< I s0 r0 {'x' * 261}; ! ErrorIndication O;" + AGAIN,
    "N201 exactly": f"< I s0 r0 {'x' * 260}; ! DataIndication {'x' * 260}; > RR r1",
    "invalid frames and XID": "raw 00; raw 01; raw af",
}
for state, prefix in {7: SENT, 8: S8}.items():
    TABLE |= {f"{state} {name}": prefix + script for name, script in IN_7_AND_8.items()}


@pytest.mark.parametrize("side", Side)
@pytest.mark.parametrize("row", TABLE)
def test_state_table(row, side):
    play(side, TABLE[row])


def test_the_table_shows_every_mdl_error():
    scripts = "".join(TABLE.values())
    assert [code for code in MdlError if f"ErrorIndication {code.name}" not in scripts] == []


def test_parameters_are_obeyed():
    script = S7 + "send a b; > I s0 r0 a; wait .25; > RR r0 P; wait .25; ! ErrorIndication I;" + AGAIN
    play(Side.USER, script, up(DChannel(Side.USER, Parameters(t200=0.25, n200=1, k=1))))


@pytest.mark.parametrize("wrong", [{"k": 0}, {"k": 128}, {"t200": 0}, {"t203": float("nan")}, {"n201": 600}])
def test_wrong_parameters_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Parameters(**wrong)
