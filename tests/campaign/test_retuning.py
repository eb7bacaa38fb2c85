from sysid2ctrl.campaign.retuning import ranked


def test_a_loop_with_thin_margins_ranks_above_one_to_leave_alone_though_its_gain_is_lower():
    loops = [
        ("sound", "pass", 0.1, "Leave it alone: the present settings are sound."),
        ("unknown", "fail", 0.95, "Retune: the proposed settings lower the error."),
        ("ringing", "pass", -0.9, "Retune for the margins: the present settings have a peak of 3.6."),
        ("sluggish", "caution", 0.8, "Retune: the proposed settings lower the error."),
    ]
    rows = [dict(zip(("name", "verdict", "retuning_gain", "retuning"), loop, strict=True)) for loop in loops]
    assert [row["name"] for row in ranked(rows)] == ["sluggish", "ringing", "sound", "unknown"]
