import pytest

from sksubmod._command.messages import Console, say

FLAGS = {
    "n": "-n",
    "like": "--like",
    "quotas": "--quota",
    "objective": "--objective",
    "fill": "--fill",
    "column_kinds": "--kind",
    "column_weights": "--weight",
    "min_distance": "--min-distance",
}


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Lower min_distance.", "Lower --min-distance."),
        ("like has no row like it.", "--like has no row like it."),
        ("Set objective='max_min', fill=True.", "Set --objective max_min, --fill."),
        ("n_select=5 is under group_limits.", "-n 5 is under --quota."),
        ("Use column_weights={'a b': 0, 'c': 2}.", 'Use --weight "a b=0" --weight c=2.'),
        ("Use column_kinds={('y', 'x'): 'place'}.", "Use --kind y,x=place."),
        ("Use quotas={'sex': {'F': 0.5}}.", "Use --quota sex=F:0.5."),
        ("Raise quotas, or meet the quotas.", "Raise --quota, or meet the quotas."),
        ("quotas['sex']='equal' fails (reason_='limits').", "--quota sex=equal fails."),
        ("X is empty. Call X.dropna() first.", "The table is empty."),
        (
            "It is odd. Spell them alike, as with column.str.lower().",
            "It is odd. Spell them alike.",
        ),
        (
            "Column 'zip' is odd. Say so with astype('category').",
            "Column 'zip' is odd. To compare it as labels, pass --kind zip=label.",
        ),
    ],
)
def test_a_message_is_put_in_terms_of_the_flags(message, expected):
    assert Console(FLAGS).translate(message) == expected


def test_the_users_own_words_stay_as_they_are():
    message = "Column 'min_distance' has the label 'X. f(n=1)'. It's odd, like \"Bob's n\"."
    assert Console(FLAGS).translate(message) == message


def test_a_cell_cannot_steer_the_terminal(capsys):
    say("a\x1b[2Jb")
    assert capsys.readouterr().err == "a\\x1b[2Jb\n"
