"""A soak's report as JUnit XML, with one test case for each seed."""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from twin.runtime.soak.campaign import Report

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def junit_xml(report: Report, plant: str) -> bytes:
    failures = {failure["seed"]: failure for failure in report["failures"]}
    seconds = sum(result["wall_seconds"] for result in report["results"])
    errors = sum(bool(failure.get("inconclusive")) for failure in failures.values())
    totals = {
        "tests": str(report["runs"]),
        "failures": str(len(failures) - errors),
        "errors": str(errors),
        "time": f"{seconds:.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, name=f"soak {plant}")
    for result in report["results"]:
        name, time = f"seed {result['seed']}", f"{result['wall_seconds']:.3f}"
        case = SubElement(suite, "testcase", classname=f"soak.{plant}", name=name, time=time)
        if failure := failures.get(result["seed"]):
            kind = "error" if failure.get("inconclusive") else "failure"
            element = SubElement(case, kind, type=failure["check"], message=failure["detail"])
            element.text = "{check} at {time:.1f} s: {detail}\nReproduce: {reproduce}".format(**failure)
            if changes := failure.get("io"):
                lines = ("{time:.3f} s {tag} {value}".format(**change) for change in changes)
                SubElement(case, "system-out").text = "\n".join(lines)
    indent(root)
    return _NOT_XML.sub("?", tostring(root, "unicode", xml_declaration=False)).encode() + b"\n"
