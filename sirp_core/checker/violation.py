# FORWARD: the whole module; use schemas.notices
class Violation(str):
    period = vehicle = trip = stop = site = product = None

    @classmethod
    def about(cls, message, **parts):
        violation = cls(message)
        vars(violation).update(parts)
        return violation


def of_product(product):
    return "" if product is None else f" of {product!r}"
