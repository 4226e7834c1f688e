"""Say what an exception in a user's model most likely means."""

from genscheme.core.errors import InputError

_OWN_FUNCTIONS = "use SymPy's functions (from sympy import cos, exp, …) instead of"
# Part of the message -> cure.
_CURES = {
    "loop of ufunc does not support": f"{_OWN_FUNCTIONS} NumPy's",
    "not supported for the input types": f"{_OWN_FUNCTIONS} NumPy's or SciPy's",
    "object has no attribute 'arctan2'": f"{_OWN_FUNCTIONS} NumPy's",
    "convert expression to float": f"{_OWN_FUNCTIONS} those of math or NumPy, and "
    "genscheme.table(spline, x) for a spline of SciPy's",
    "determine truth value": "use SymPy's Piecewise, Min and Max instead of if, min and max",
    "for ^": "write powers with **, not ^",
    "expecting bool or Boolean": "write powers with **, not ^",
    "'Symbol' object is not callable": "a symbol hides a function of that name, or a * is missing",
    "'Symbol' object is not subscriptable": "set q to the list of coordinates, or use IndexedBase",
    "FunctionClass": "a name here is one of SymPy's functions; define it with symbols() first",
    "is not defined": "import it from sympy, or define it with symbols()",
    "recursion depth": "the expression is nested too deeply; write it as a sum of simpler terms",
}


def explain(error: BaseException) -> str:
    message = str(error.msg if isinstance(error, SyntaxError) else error).strip()
    if isinstance(error, InputError):  # such as that of a table, which names its own cure
        return message
    text = f"{type(error).__name__}: {message}" if message else type(error).__name__
    cure = next((cure for symptom, cure in _CURES.items() if symptom in message), None)
    return f"{text.rstrip('.')}; {cure}" if cure else text
