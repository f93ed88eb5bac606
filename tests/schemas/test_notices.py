import pickle

from schemas.notices import Kind, Subject, texts

SHORT = Kind("short", "warning", "{site} lacks {amount:exact}{product:of} from {period} to {until:period}")


def test_facts_are_split_into_subject_and_values():
    notice = SHORT(site="A", period=2, amount=1200.0, until=3).about(region="north")
    assert notice.subject == Subject(region="north", site="A", period=2)
    assert notice.values == {"amount": 1200.0, "until": 3}
    assert pickle.loads(pickle.dumps(notice)) == notice


def test_periods_are_named_by_whoever_shows_the_notice():
    notice = SHORT(site="period 2 {until}", product="gas", period=2, amount=1200.0, until=3)
    assert str(notice) == "period 2 {until} lacks 1,200 of 'gas' from period 2 to period 3"
    named = notice.text({2: "Tuesday", 3: "Wednesday"}.get)
    assert named == "period 2 {until} lacks 1,200 of 'gas' from Tuesday to Wednesday"


def test_a_cause_is_worded_in_place_and_equal_messages_are_told_once():
    cause = SHORT(site="A", period=1, amount=5, until=1)
    refusal = Kind("refused", "violation", "{routes:counted bad route}: {cause}")(routes=2, cause=cause)
    assert texts([refusal, refusal], lambda _: "today") == ("2 bad routes: A lacks 5 from today to today",)


def test_a_part_that_does_not_apply_is_left_out():
    kind = Kind(
        "odd", "warning", "{sites:named site}{products:named product | ? (%s)} by {end:clock}{sizes:each %g | ? : %s}"
    )
    notice = kind(sites=["50%"], products=None, end=1500, sizes=None)
    assert str(notice) == "site '50%' by 01:00 on day 2"
    more = notice.having(products=["a", "b"], sizes=(1.0, 2.5))
    assert str(more) == "site '50%' (products 'a', 'b') by 01:00 on day 2: 1, 2.5"
