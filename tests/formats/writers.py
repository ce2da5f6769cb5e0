"""One network as each program would save it. The layouts are from their sources and their output.

``wet`` has three parents, so that no wrong order of axes can pass.
"""

import itertools

import numpy as np

STATES = {
    "rain": ["yes", "no"],
    "soil": ["clay", "loam", "sand"],
    "hose": ["on", "off"],
    "wet": ["dry", "damp"],
}
PARENTS = {"rain": [], "soil": ["rain"], "hose": [], "wet": ["soil", "rain", "hose"]}
_DRY = np.arange(1, 13).reshape(3, 2, 2) / 16
TABLES = {  # the child is on the last axis
    "rain": np.array([0.25, 0.75]),
    "soil": np.array([[0.5, 0.5, 0], [0.125, 0.25, 0.625]]),
    "hose": np.array([0.375, 0.625]),
    "wet": np.stack([_DRY, 1 - _DRY], axis=-1),
}


def assert_is_the_network(model, names=tuple(STATES)):
    """``names`` are the model's variables in order."""
    called = dict(zip(model.variables, names, strict=True))
    assert len(model.factors) == len(STATES)
    for scope, table in model.factors:
        scope = [called[variable] for variable in scope]
        (child,) = (name for name in scope if {name, *PARENTS[name]} == set(scope))
        axes = [scope.index(name) for name in [*PARENTS[child], child]]
        assert table.transpose(axes).tolist() == TABLES[child].tolist()


def _words(values, gap=" "):
    return gap.join(map(str, np.ravel(values).tolist()))


def _quoted(names):
    return " ".join(f' "{name}" ' for name in names)


def _first_parent_fastest(name):
    """Each row's states, and its probabilities."""
    for place in itertools.product(*(range(len(STATES[p])) for p in PARENTS[name][::-1])):
        states = [STATES[p][i] for p, i in zip(PARENTS[name], place[::-1], strict=True)]
        yield ", ".join(states), TABLES[name][place[::-1]]


def _nested(table, gap=""):
    inner = _words(table) if table.ndim == 1 else gap.join(_nested(row, gap) for row in table)
    return f"({inner})"


def _bar(name, gap):
    return name + f" | {gap.join(PARENTS[name])}" * bool(PARENTS[name])


def _bif_with_rows(head, declaration, gap):
    text = head + "".join(declaration.format(v, len(s), ", ".join(s)) for v, s in STATES.items())
    for name in STATES:
        text += f"probability ( {_bar(name, ', ')} ) {{\n"
        for states, row in _first_parent_fastest(name):
            text += f"  {f'({states})' if states else 'table'} {_words(row, gap)};\n"
        text += "}\n"
    return text


def bnlearn_bif():
    declaration = "variable {} {{\n  type discrete [ {} ] {{ {} }};\n}}\n"
    return _bif_with_rows("network unknown {\n}\n", declaration, ", ")


def pyagrum_bif():
    declaration = "variable {} {{\n   type discrete[{}] {{{}}};\n}}\n\n"
    return _bif_with_rows('network "garden" {\n// written by aGrUM 3.3.1\n}\n\n', declaration, " ")


def javabayes_bif():
    text = '// Bayesian network \nnetwork "Garden" { //4 variables and 4 distributions\n}\n'
    for name, states in STATES.items():
        text += f'variable  "{name}" {{ //{len(states)} values\n'
        text += f"\ttype discrete[{len(states)}] {{ {_quoted(states)}}};\n"
        text += '\tproperty "position = (218, 195)" ;\n}\n'
    for name, table in TABLES.items():
        text += f"probability ( {_quoted([name, *PARENTS[name]])}) {{ //{table.size} values\n"
        if PARENTS[name]:
            text += f"\ttable \n\t\t {_words(np.moveaxis(table, -1, 0))};\n}}\n"
        else:
            lines = _words(table, "\t// p(a | evidence )\n\t\t")
            text += f"\ttable \n\t\t{lines}; \t// p(b)\n}}\n"
    return text


def bnlearn_net():
    text = "net \n{ \n}\n"
    text += "".join(f"node {v} \n{{\n  states = ({_quoted(s)});\n}}\n" for v, s in STATES.items())
    for name, table in TABLES.items():
        text += f"potential ( {_bar(name, ' ')} ) \n{{\n  data = {_nested(table)} ;\n}}\n"
    return text


def pyagrum_net():
    text = '\nnet {\n  name = garden;\n  software = "aGrUM 3.3.1";\n  node_size = (50 50);\n}\n'
    for name, states in STATES.items():
        text += f'node {name} {{\n   states = ({" ".join(states)} );\n   label = "{name}";\n}}\n'
    for name, table in TABLES.items():
        rows = _nested(table, "   % a=[0;1[\n   ")
        text += f"potential ( {_bar(name, '   ')}   ) {{\n   data = \n   {rows};   % a=y\n}}\n"
    return text


def hugin_class():
    text = 'class garden\n{\n    inputs = ();\n    HR_Desc = "50% \\"wet\\"; {\n}";\n'
    for name, states in STATES.items():
        text += f'discrete node {name}\n{{\n label = "";\n states = ({_quoted(states)});\n}}\n'
    for name, table in TABLES.items():
        text += f"potential ({_bar(name, ' ')})\n{{\n data\n = {_nested(table, ' ')};\n}}\n"
    return text + "} % class garden\n"


def _xmlbif(head, state, definition, arranged):
    text = f"{head}\n<NETWORK>\n<NAME>garden</NAME>\n<!-- Variables -->\n"
    for name, states in STATES.items():
        text += f'<VARIABLE TYPE="nature">\n\t<NAME>{name}</NAME>\n'
        text += "".join(f"\t<{state}>{each}</{state}>\n" for each in states)
        text += "\t<PROPERTY>no equals sign</PROPERTY>\n</VARIABLE>\n"
    for name, table in TABLES.items():
        text += f"<{definition}>\n\t<FOR>{name}</FOR>\n"
        text += "".join(f"\t<GIVEN>{parent}</GIVEN>\n" for parent in PARENTS[name])
        text += f"\t<TABLE>{_words(arranged(table))} </TABLE>\n</{definition}>\n"
    return text + "</NETWORK>\n</BIF>\n"


def javabayes_xmlbif():
    head = '<?xml version="1.0" encoding="US-ASCII"?>\n\n<!DOCTYPE BIF [\n'
    head += "\t<!ELEMENT BIF ( NETWORK )*>\n<!ATTLIST BIF VERSION CDATA #REQUIRED>\n]>\n"
    return _xmlbif(head + '<BIF VERSION="0.3">', "OUTCOME", "DEFINITION", np.asarray)


def javabayes_old_xmlbif():
    head = '<?XML VERSION="1.0"?>\n<BIF>'
    return _xmlbif(head, "VALUE", "PROBABILITY", lambda table: np.moveaxis(table, -1, 0))


def _xdsl(app, values):
    text = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<smile version="1.0" id="g">\n<nodes>\n'
    for name, states in STATES.items():
        text += f'<cpt id="{name}">\n' + "".join(f'\t<state id="{s}" />\n' for s in states)
        text += f"\t<parents>{' '.join(PARENTS[name])}</parents>\n" * bool(PARENTS[name])
        text += f"\t<probabilities>{_words(values(name))}</probabilities>\n</cpt>\n"
    return text + f'</nodes>\n<extensions><genie version="1.0" app="{app}"/></extensions></smile>\n'


def genie_xdsl():
    return _xdsl("GeNIe 4.1", TABLES.get)


def pyagrum_xdsl():
    return _xdsl("aGrUM 3.3.1", lambda name: [row for _, row in _first_parent_fastest(name)])


def _scope(name):
    return _words([len(PARENTS[name]) + 1, *map(list(STATES).index, [*PARENTS[name], name])])


def standard_uai():
    text = "BAYES\n4\n2 3 2 2\n4\n" + "".join(f"{_scope(name)}\n" for name in STATES)
    return text + "".join(f"\n{table.size}\n{_words(table)}\n" for table in TABLES.values())


def pyagrum_uai():
    text = "BAYES\n4\n2 3 2 2 \n4\n" + "".join(f"{_scope(name)}   # {name}\n" for name in STATES)
    for name, table in TABLES.items():
        rows = "".join(f"  {_words(row)} \n" for _, row in _first_parent_fastest(name))
        text += f"\n{table.size}\n{rows}"
    return text


def pyagrum_markov_uai():
    """Another model: the weights count up with variable 2 fastest, then 0, then 1."""
    text = "MARKOV\n3 # nbr Nodes\n2 3 2 \n1 # nbr Factors \n3 1 2 0 \n\n12 # {2, 0, 1}\n"
    return text + "".join(f"  {weight} {weight + 1} \n" for weight in range(1, 12, 2))
