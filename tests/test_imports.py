"""What import-linter cannot hold: it lets a circle pass if one of its imports is only for type checkers."""

from graphlib import TopologicalSorter

import grimp


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("twin", "plc_emulators", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # raises CycleError, which names the circle
    assert order.index("twin.core.tags") < order.index("twin.runtime.simulation")
