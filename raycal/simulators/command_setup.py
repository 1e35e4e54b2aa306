"""From a study to its CommandSimulator. Whatever can be refused before the first run is refused here."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from raycal.errors import InputError, did_you_mean, some_of
from raycal.simulators.command import LOG_FILE, SCRIPTS, CommandSimulator, Output
from raycal.simulators.command_line import BUILT_IN, PARAMETER_FILE, find_program, placeholders
from raycal.simulators.command_spec import CommandSpec, forward, inside, leaves, locate
from raycal.simulators.model_folder import ModelFolder, matches, walk

if TYPE_CHECKING:
    from raycal.study.study import Study

_LARGE_COPY_BYTES = 2**30


def set_up(spec: CommandSpec, study: "Study") -> CommandSimulator:
    root = spec.model_root(study.folder, study.file)
    inputs, outputs = spec.inputs(study.folder, study.file, study.space), list(_outputs(study))
    texts = [*(argument for step in spec.command for argument in step), *spec.env.values()]
    _check_all_are_used(study, inputs.names | placeholders(texts, study.space.names, study.file))
    _check_program(spec, study, root)
    for output in outputs:
        if output.source.file in inputs.files:
            problem = f"'{output.source.file}' is also an input that raycal writes. Name the model's output."
            raise InputError(problem, file=study.file, place=f"targets.{output.aligner.target.name}.simulated")
    model = _model(spec, study, root)
    model.leave_out([*inputs.files, *(output.source.file for output in outputs), LOG_FILE, PARAMETER_FILE])
    if (size := model.copied_bytes()) > _LARGE_COPY_BYTES:
        study.notices.append(f"Each run copies {size / 2**30:.1f} GB. Share big read-only inputs with simulator.link.")
    # Without `folder`, the model lies among notes and logs, which must not stand in the way of resuming.
    named = " ".join(texts)
    watched = [
        name
        for name, file in model.files.items()
        if spec.folder or file.linked or name in named or name.lower().endswith(SCRIPTS)
    ]
    start = study.space.named(study.space.values(study.space.start))
    inputs.render(dict.fromkeys(BUILT_IN, "") | start)  # a field that is too narrow is refused now
    return CommandSimulator(spec, study.folder, model, inputs, outputs, watched, start)


def _outputs(study: "Study") -> Iterator[Output]:
    for aligner in study.aligners:
        name = aligner.target.name
        if (source := study.target_specs[name].simulated) is None:
            problem = "simulated is missing. Name the file that the command writes, relative to the run's folder."
            raise InputError(problem, file=study.file, place=f"targets.{name}")
        path = inside(source.file, study.file, f"targets.{name}.simulated")
        yield Output(source.model_copy(update={"file": path}), aligner)


def _check_all_are_used(study: "Study", used: set[str]) -> None:
    if "params" in used:
        return
    parameters = study.space.parameters
    reached = set()
    for name in used & set(parameters):
        follower: str | None = name
        while follower is not None:  # a parameter also acts through those that are tied to it
            reached.add(follower)
            follower = parameters[follower].tied
    if unused := [name for name, each in parameters.items() if name not in reached and not each.fixed]:
        near = did_you_mean(unused[0], reached)
        problem = (
            f"{some_of(map(repr, unused))} would never reach the model: no template, edit or argument has it. "
            f"{near + ' ' if near.startswith('Did') else ''}Write it into one, or pass {{params}} to the command."
        )
        raise InputError(problem, file=study.file, place="parameters")


def _check_program(spec: CommandSpec, study: "Study", root: Path) -> None:
    """Later steps may run what earlier ones built, and a program that needs `resources` may be on other nodes only."""
    program = spec.command[0][0].replace("{study_dir}", str(study.folder))
    if spec.resources or "{" in program or forward(program).removeprefix("./") in spec.templates.values():
        return
    search_path = spec.env.get("PATH", "").replace("{study_dir}", str(study.folder))
    if not find_program(program, [root, study.folder], search_path):
        problem = f"the program '{program}' is not on the PATH or in the model's folder. Install it, or give its path."
        if locate(program, root, study.folder).is_file():
            problem = f'\'{program}\' is not executable. Put its interpreter first, such as ["python", "{program}"].'
        raise InputError(problem, file=study.file, place="simulator.command")


def _model(spec: CommandSpec, study: "Study", root: Path) -> ModelFolder:
    model = ModelFolder(study.folder)
    links = [spec.from_model(each, study.folder, study.file) for each in spec.link]
    study_file = study.folder / Path(study.file).name if study.file else None
    absolute = Path(spec.folder or ".").is_absolute()
    entries = dict(walk(root, [spec.from_model(each, study.folder, study.file) for each in spec.ignore]))
    for name, path in entries.items():
        if path != study_file:
            model.add(name, path, linked=matches(name, links), absolute=absolute)
    for link in links:
        if not leaves(link) and any(matches(name, [link]) for name in entries):
            continue
        path = locate(link, root, study.folder)
        if not path.exists():
            problem = f"there is no '{link}' to share. {did_you_mean(link, entries)}"
            raise InputError(problem, file=study.file, place="simulator.link")
        # What lies outside the model's folder appears in the run's folder under its own name.
        for name, each in [(path.name, path), *(walk(path, (), path.name) if path.is_dir() else ())]:
            model.add(name, each, linked=True, absolute=absolute or Path(link).is_absolute())
    return model
