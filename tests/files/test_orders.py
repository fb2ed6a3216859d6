from datetime import datetime, time

import pytest
from pydantic import ValidationError

from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.files.orders import read_orders
from twin.files.settings import OrderSettings

DAY = 86_400


def releases(path, **settings):
    return [o.released for o in read_orders(path, OrderSettings(use_release_times=True, **settings)).orders]


def dated(*times):
    return "order;sku;released\n" + "".join(f"{n};a;{time}\n" for n, time in enumerate(times))


def test_lines_gather_into_orders_in_the_files_order(saved):
    text = (
        "Order No,Item,Qty,Priority,Aisle,Position,Tote\n"
        "02,a,2.0,,A03,4,0071\n01,b,1,-3,,,\n02,a,5,high,A11,1,\n"
    )
    assert read_orders(saved(text)).orders == (
        Order("02", (Line("a", 2, 3, 4, "0071"), Line("a", 5, 11, 1)), priority=1),
        Order("01", (Line("b"),), priority=-3),
    )


def test_every_line_is_accounted_for(saved):
    read = read_orders(saved("order,sku,qty\n1,a,0\n1,b,\n2,c,-0.5\nTotal,,1\n"))
    assert read.orders == (Order("1", (Line("b"),)),)
    assert (read.lines_read, read.lines_skipped) == (3, 2)
    assert read.remarks == (
        "totals or closing note left out: line 5",
        "skipped for a quantity of zero or less: lines 2, 4",
        "empty quantity taken as 1: line 3",
    )


def test_a_missing_quantity_column_is_remarked_on(saved):
    read = read_orders(saved("order,sku,how many\n1,a,4\n"))
    assert read.orders[0].lines == (Line("a", 1),)
    assert read.remarks == ("no quantity column, so every quantity is 1",)


def test_settings_map_and_ignore_columns(saved):
    settings = OrderSettings(columns={"order": "Item", "sku": "réf", "aisle": ""})
    assert read_orders(saved("item,REF,sku,aisle\n1,a,b,?\n"), settings).orders == (Order("1", (Line("a"),)),)
    with pytest.raises(InputError, match="no column 'Amount', which is set as the quantity column"):
        read_orders(saved("order,sku,qty\n1,a,1\n"), OrderSettings(columns={"quantity": "Amount"}))


@pytest.mark.parametrize("settings", [{"columns": {"skew": "a"}}, {"encoding": "ansi?"}, {"encoding": "hex"}])
def test_wrong_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        OrderSettings(**settings)


def test_release_times_are_read_only_when_wanted(saved):
    assert read_orders(saved(dated("soon"))).orders[0].released == 0
    path = saved(dated("2025-03-04 08:02", "2025-03-04 08:00"))
    assert [order.released for order in read_orders(path, with_times=True).orders] == [120, 0]


def test_honouring_release_times_needs_their_column(saved):
    path = saved("order,sku\n1,a\n")
    assert read_orders(path, with_times=True).orders[0].released == 0
    with pytest.raises(InputError, match=r"orders\.columns\.released"):
        releases(path)


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        (("01/02/2025", "02/02/2025", "13/02/2025"), [0, DAY, 12 * DAY]),
        (("01/02/2025", "01/03/2025", "01/13/2025"), [0, DAY, 11 * DAY]),
        (("01.02.2025", "02.02.2025"), [0, DAY]),
        (("01/02/2025 08:00", "01/02/2025 09:00"), [0, 3600]),
        (("08:00", "8:01:30"), [0, 90]),
        (("10", "12,5", ""), [0, 2.5, 0]),
        (("20250228", "20250301"), [0, DAY]),
        (("1741096800000", "1741096801500"), [0, 1.5]),
        (("2025-03-30T01:30+01:00", "2025-03-30T03:30+02:00"), [0, 3600]),
    ],
)
def test_the_column_settles_how_its_times_are_read(saved, times, seconds):
    assert releases(saved(dated(*times))) == seconds


def test_doubtful_dates_name_the_setting_that_settles_them(saved):
    path = saved(dated("01/02/2025", "01/03/2025"))
    with pytest.raises(InputError, match=r"line 2, column 'released'.*orders\.date_order"):
        releases(path)
    assert releases(path, date_order="day-first") == [0, 28 * DAY]
    assert releases(path, date_order="month-first") == [0, DAY]


def test_doubtful_numbers_name_the_setting_that_settles_them(saved):
    path = saved("order;sku;qty\n1;a;2.000\n")
    with pytest.raises(InputError, match=r"orders\.decimal_mark"):
        read_orders(path)
    for mark, quantity in ((".", 2), (",", 2000)):
        assert read_orders(path, OrderSettings(decimal_mark=mark)).orders[0].lines[0].quantity == quantity


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (("13/01/2025", "01/13/2025"), "line 3.*read as day 1 of month 13"),
        (("2025-03-04", "08:00"), "is a time of day, but the file's first time is a date"),
        (("45719,33", "45720"), "day number"),
    ],
)
def test_times_that_do_not_compare_are_refused(saved, times, cause):
    with pytest.raises(InputError, match=cause):
        releases(saved(dated(*times)))


def test_date_and_time_may_have_a_column_each(workbook):
    rows = [[1, "a", datetime(2025, 3, 4), time(23)], [2, "a", datetime(2025, 3, 5), time(1)]]
    assert releases(workbook(Orders=[["Order", "SKU", "Date", "Time"], *rows])) == [0, 7200]


@pytest.mark.parametrize(
    ("text", "due"),
    [
        ("order,sku,released,due\n1,a,2025-03-04 08:00,2025-03-04 09:00\n", 3600),
        ("order,sku,released,due\n1,a,2025-03-04 08:00,2025-03-04\n", 16 * 3600),
        ("order,sku,released,due\n1,a,12/03/2025 00:00,13/03/2025 01:00\n", 25 * 3600),
        ("order,sku,due\n1,a,2025-03-04 09:00\n", 9 * 3600),
        ("order,sku,due\n1,a,900\n1,b,600\n", 600),
    ],
)
def test_due_times_count_from_the_start_of_the_run(saved, text, due):
    assert read_orders(saved(text)).orders[0].due == due


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("order,sku,qty\n1,a,1.5\n", "line 2, column 'qty': '1.5' is not a whole number"),
        ("order,sku,qty\n1,a,1\n,b,1\n", "line 3, column 'order': is empty"),
        ("order,sku,qty\n1,a,4006381333931\n", "too large for a quantity"),
        ("order,sku,aisle\n1,a,0\n", "'0' is below 1"),
        ("order,sku,aisle\n1,a,A01\n1,b,B01\n", "'B01' is labelled unlike"),
        ("order,thing\n1,a\n", r"orders\.columns\.sku"),
        ("order,sku\n", "no order lines"),
        ("order,sku,qty\n1,a,0\n", "no line with a quantity above zero"),
    ],
)
def test_a_bad_order_file_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_orders(saved(text))


def test_a_retailers_day_needs_no_settings(sample):
    read = read_orders(sample("retail-day.csv"), with_times=True)
    sizes = sorted(len(order.lines) for order in read.orders)
    assert (read.lines_read, read.lines_skipped, len(sizes)) == (3108, 27, 136)
    assert (sizes.count(1), sizes[-2:]) == (26, [527, 592])
    assert [order.released for order in read.orders[:2]] == [0, 120]


def test_a_wms_export_needs_no_settings(sample):
    read = read_orders(sample("wms-order-lines.csv"), with_times=True)
    lines = [line for order in read.orders for line in order.lines]
    assert (len(lines), len(read.orders), len({line.sku for line in lines})) == (5000, 3584, 1050)
    assert {line.aisle for line in lines} == set(range(1, 12))
    assert max(line.position for line in lines) == 22
    assert {order.released for order in read.orders} == {day * DAY for day in range(16)}
