# FORWARD: the whole module; use sirp_core.checker
from sirp_core import checker
from sirp_core.checker.violation import Violation


def _worded(notices):
    return [Violation.about(str(notice), **vars(notice.subject)) for notice in notices]


def check(instance, plan):
    from dataclasses import replace

    found = checker.check(instance, plan)
    found = replace(found, violations=tuple(_worded(found.notices)))
    return found if instance.products else found.declared_for(instance)


def route_violations(instance, routes):
    return _worded(checker.route_violations(instance, routes))


def unknown_references(instance, routes):
    return _worded(checker.unknown_references(instance, routes))
