"""Put parameters in place of the strings that a query looks up, so that its plan serves other strings too.

FILTER link:jaroJoin("Smith", ?b, 0.9)
FILTER link:jaroJoin($0, ?b, 0.9)
"""

from sparqlink.execute.plan.operators import FIRST_PARAMETER
from sparqlink.sparql.rewrites.setting import Setting
from sparqlink.sparql.syntax.tree import Node


def parameterize(operation: Node, setting: Setting) -> Node:
    def parameter(node: Node) -> Node | None:
        if node.kind != "literal" or node.start not in setting.parameters:
            return None
        tag_or_type = str(node)[1:].partition('"')[2]
        return Node("parameter", [chr(FIRST_PARAMETER + setting.parameters[node.start]) + tag_or_type], not tag_or_type)

    return operation.rewrite(parameter) if setting.parameters else operation
