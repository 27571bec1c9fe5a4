"""The arithmetic that a profile may use."""

import ast

from drivers.portable.formula import FUNCTIONS as FUNCTIONS
from drivers.portable.formula import Expression

MAX_CHARACTERS, MAX_DEPTH = 500, 60
_ALLOWED = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.Tuple, ast.Call, ast.IfExp),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.UnaryOp, ast.USub, ast.Not, ast.BoolOp, ast.And, ast.Or),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn),
)


class Formula(Expression):
    """Python's syntax, cut down to numbers, comparisons and FUNCTIONS. Raises ValueError for anything else."""

    def __init__(self, text: str) -> None:
        tree, self.text = _checked(text), text
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        super().__init__(compile(tree, "<profile>", "eval"), names.difference(FUNCTIONS))

    def source(self) -> str:
        """As a board takes it."""
        return ast.unparse(_checked(self.text))


def _checked(text: str) -> ast.Expression:
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"longer than {MAX_CHARACTERS} characters")
    try:
        tree = ast.parse(text.strip(), mode="eval")
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(f"{text!r} is not a formula") from None
    level: list[ast.AST] = [tree]
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise ValueError(f"nested more than {MAX_DEPTH} deep")
    for node in list(ast.walk(tree)):
        if not isinstance(node, _ALLOWED):
            raise ValueError(f"{text!r} uses {type(node).__name__}, which a formula cannot")
        if isinstance(node, ast.Call):
            if (name := getattr(node.func, "id", "")) not in FUNCTIONS:
                raise ValueError(f"{text!r} calls something other than {', '.join(FUNCTIONS)}")
            if name == "known":  # which must be able to try its arguments one by one
                node.args = [ast.Lambda(ast.arguments([], [], None, [], [], None, []), choice) for choice in node.args]
        if isinstance(node, ast.Constant) and type(node.value) is int:
            node.value = float(min(node.value, 1 << 64))  # so that nothing can grow without bound
        if (
            isinstance(node, ast.BinOp)
            and isinstance(node.op, ast.Mult)
            and not any(map(_is_number, (node.left, node.right)))
        ):
            node.left, node.right = (ast.UnaryOp(ast.UAdd(), side) for side in (node.left, node.right))  # nor a text
    return ast.fix_missing_locations(tree)


def _is_number(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and type(node.value) in (int, float)
