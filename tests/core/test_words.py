from twin.core.words import counted


def test_a_noun_agrees_with_its_number():
    assert [counted(number, "order") for number in (0, 1, 2)] == ["0 orders", "1 order", "2 orders"]
    assert [counted(number, "batch") for number in (1, 2000)] == ["1 batch", "2,000 batches"]
