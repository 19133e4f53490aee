"""Shell commands that stand in for an ipopt executable, and a model that stands in for a real one."""

import shlex
import sys

import pyomo.environ as pyo

from steering_model.solvers.discovery import choose


def pounce():
    return shlex.quote(choose("pounce").location)


def ending_with(message, code):
    """Runs pounce, then rewrites its verdict as IPOPT would word it."""
    rewrite = (
        "import re, sys; path = sys.argv[1][:-2] + 'sol'; text = open(path).read();"
        f"text = '{message}' + text[text.index('\\nOptions') - 1:];"
        f"open(path, 'w').write(re.sub('objno 0 [0-9]+', 'objno 0 {code}', text))"
    )
    python = shlex.quote(sys.executable)
    return f'{pounce()} "$@"\n[ "$1" = -v ] || {python} -c {shlex.quote(rewrite)} "$1"'


def saying(text, code=1):
    """Starts, prints a log and leaves no answer."""
    return f'[ "$1" = -v ] && exit 0\nprintf "%s\\n" {shlex.quote(text)}; exit {code}'


def recording(record):
    """Runs pounce, and writes each option as a line, from the command line and from the options file."""
    record = shlex.quote(str(record))
    return (
        f'for word; do case $word in option_file_name=*) /bin/cat "${{word#*=}}";;'
        ' *=*) echo "${word%%=*} ${word#*=}";;'
        f' esac; done >> {record}\nexec {pounce()} "$@"'
    )


def walk():
    """x_(k+1) = x_k + u_k from `start` to `goal` in four steps: each u_k is a quarter of the way."""
    model = pyo.ConcreteModel()
    model.goals = ()
    model.goal, model.weight, model.most = (pyo.Param(initialize=v, mutable=True) for v in (9, 1, 50))
    x = model.x = pyo.Var(range(5), initialize=0)
    u = model.u = pyo.Var(range(4), initialize=0, bounds=(None, model.most))
    x[0].fix(1)
    model.dynamics = pyo.Constraint(range(4), rule=lambda _, k: x[k + 1] == x[k] + u[k])
    model.arrival = pyo.Constraint(expr=x[4] == model.goal)
    model.objective = pyo.Objective(expr=sum(model.weight * u[k] * u[k] for k in u))
    return model
