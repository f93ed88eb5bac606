from schemas.wording import ONE_PRODUCT, amounts


def test_products_keep_their_units_and_cannot_be_taken_for_quantities():
    quantities, units = {"beer": 2, "gas": 1, "diesel": 1200.5, "101": 7}, {"beer": "keg", "gas": "box", "diesel": "l"}
    assert amounts(quantities, units) == "2 kegs of beer, 1 box of gas, 1,200.5 l of diesel, 7 units of product 101"
    assert amounts({ONE_PRODUCT: 1234.56}, {}, estimate=True) == "1,235 units"
