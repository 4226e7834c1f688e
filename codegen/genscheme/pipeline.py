"""The whole job on one page: load → derive → emit → verify → compile → self-check.

The compiler works in the background while the proofs run. A kernel is handed out only after the
proof, the check of the fields and the self-check have all passed.
"""

import os
import re
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .build import designs
from .build.package import Generated, check_destination, write_package
from .core.cpu import simd_level
from .core.errors import InputError
from .core.machine import available_threads
from .core.rules import parse_rule
from .kernel import job
from .kernel.accumulators import Accumulator
from .kernel.design import Design
from .kernel.loops import loop_of
from .kernel.module import Kernel
from .models.field.model import Model, definition_of
from .models.files.loading import as_model
from .models.info.domain import SLANTED
from .models.info.stored import info_from_json
from .sampler import Sampler
from .schemes.language.naming import vocabulary_of
from .schemes.language.program import Program, trace_scheme
from .schemes.language.scheme import Scheme, is_built_in
from .schemes.registry import SchemeLike, built_by_default, find_scheme
from .toolchain.headers import shipped_headers
from .toolchain.kernels import checked, compiled, kernel_for

ModelLike = Model | str | os.PathLike[str]
Notify = Callable[[str], None]


def build(
    model: ModelLike,
    scheme: SchemeLike = "euler",
    rule: str = "metropolis",
    *,
    moves: str | None = None,
) -> Sampler:
    """A verified, compiled sampler. An unchanged model and scheme come from the cache.

    Particles move one at a time, unless `moves` is "all".
    """
    return build_all(as_model(model).with_moves(moves), [scheme], [rule])[0]


def build_all(
    model: ModelLike,
    schemes: Iterable[SchemeLike],
    rules: Iterable[str],
    notify: Notify = lambda _: None,
) -> list[Sampler]:
    """A sampler for each scheme and rule."""
    model, names = as_model(model), dict.fromkeys(parse_rule(rule).name for rule in rules)
    chosen = {scheme.name: scheme for scheme in map(find_scheme, schemes)}
    return [
        Sampler(
            kernel,
            definition_of(model).info(bool(kernel.design.contraction)),
            rule,
            model,
            partial(build, scheme=chosen[kernel.design.scheme]),
        )
        for kernel in build_kernels(model, list(chosen.values()), notify)
        for rule in names
    ]


def generate(
    model: ModelLike,
    schemes: SchemeLike | Iterable[SchemeLike] | None = None,
    out: str | os.PathLike[str] = "generated",
    *,
    moves: str | None = None,
) -> Generated:
    """Build `schemes` into the package out/<name>.

    By default these are the paper's that apply, and `geodesic` if M varies.
    """
    return generate_package(as_model(model).with_moves(moves), schemes, Path(out))


def generate_package(
    model: Model,
    schemes: SchemeLike | Iterable[SchemeLike] | None,
    parent: Path,
    notify: Notify = lambda _: None,
) -> Generated:
    from .emit.heading import heading

    folder = check_destination(parent, model.name)
    skipped: dict[str, str] | None = None
    if schemes is None:
        schemes, skipped = built_by_default(definition_of(model).mobility), {}
    elif isinstance(schemes, str | os.PathLike) or not isinstance(schemes, Iterable):
        schemes = [schemes]
    chosen = {scheme.name: scheme for scheme in map(find_scheme, schemes)}
    kernels = build_kernels(model, list(chosen.values()), notify, skipped)
    definition = definition_of(model)
    implicit = any(kernel.design.contraction for kernel in kernels)
    info = definition.info(implicit)
    formulas, headings = definition.formulas(), {}
    for design in (kernel.design for kernel in kernels):
        name, proof = design.scheme, design.record["proof"]
        vocabulary = vocabulary_of(chosen[name], definition.mobility)
        headings[name] = heading(info, formulas, name, vocabulary, proof)
    return write_package(folder, info, kernels, headings, skipped or {})


def build_kernels(
    model: Model,
    schemes: list[Scheme],
    notify: Notify = lambda _: None,
    skipped: dict[str, str] | None = None,
) -> list[Kernel]:
    """With `skipped`, a scheme that does not apply is noted there in place of being refused."""
    cancel = threading.Event()
    pending: list[tuple[Scheme, Program, Design, Future[Path]]] = []
    with ThreadPoolExecutor(available_threads()) as pool:
        try:
            for scheme in schemes:
                try:
                    program = trace_scheme(scheme, definition_of(model).mobility)
                    design = designs.find(model, scheme, program)
                    if design is None:
                        notify(f"Deriving the fields for {scheme.name}")
                        design = emit(model, scheme, program)
                except InputError as error:
                    if skipped is None or len(skipped) == len(schemes) - 1:
                        raise
                    skipped[scheme.name] = str(error)
                    continue
                pending.append((scheme, program, design, pool.submit(compiled, design, cancel)))
            verified = []
            for scheme, program, design, module in pending:
                if not design.witness:
                    notify(f"Verifying {scheme.name}")
                    design = verify(model, scheme, program, design)
                    designs.keep(model, scheme, program, design)
                verified.append((design, module))
            if wait([module for _, module in verified], timeout=0.3).not_done:
                notify("Compiling")
            return [checked(design, module.result(), simd_level()) for design, module in verified]
        except BaseException:
            cancel.set()
            pool.shutdown(cancel_futures=True)
            raise


def emit(model: Model, scheme: Scheme, program: Program) -> Design:
    """Derive the fields that the scheme needs, and write its kernel. Nothing is verified yet."""
    from .emit.contraction import contraction_bounds
    from .emit.diagonal import cheapest_form
    from .emit.fields.functions import BlockFields
    from .emit.fields.neighbours import NeighbourFields, context_of
    from .emit.kernel import Subject, emit_kernel
    from .emit.loop import emit_loop

    stem = re.sub(r"[^a-z0-9]+", "_", scheme.name.lower()).strip("_")[:40]
    stem = stem if re.match(r"(?!gs_)[a-z]", stem) else f"scheme_{stem}"
    definition = definition_of(model)
    info = definition.info()
    d, observables = info.dimension, len(info.observables)
    loop, parameters = loop_of(info), [name for name, _ in info.kernel_parameters]
    if sweep := definition.sweep:
        own = partial(NeighbourFields, sweep, observables)
        subject = Subject(sweep.axes, parameters, 0, own, context_of(sweep))
    else:
        # A slanted reflection fills a band.
        dense, covariant = info.folding in SLANTED, is_built_in(scheme)
        fields = partial(BlockFields, definition.blocks, d, observables, dense=dense)
        moving = info.learns_mobility, info.folding, covariant
        subject = Subject(d, parameters, observables, fields, (), *moving)
    vocabulary = vocabulary_of(scheme, program.mobility)
    cheapest = cheapest_form(program, subject.dimension, definition.structure)
    emitted = emit_kernel(cheapest, vocabulary, subject, stem, loop.name)
    shared, layout = emit_loop(loop, info)
    reduced = trace_scheme(scheme, "identity") if program.mobility == "constant" else program
    return Design(
        scheme.name,
        stem,
        emitted.sources | shared | shipped_headers(*loop.folders),
        0 if sweep else emitted.interleave,
        emitted.fields,
        contraction_bounds(reduced),
        layout,
        job.VERSION,
        record={"fields": emitted.field_names, "takes_frame": emitted.takes_frame},
        buffers=emitted.buffers,
    )


def extend(kernel: Kernel, *accumulators: type[Accumulator], **context: Any) -> Kernel:
    """The same verified scheme, compiled with more statistics, whose fragments read `context`."""
    from .emit.loop import emit_loop

    design = kernel.design
    if design.job_version != job.VERSION:
        raise InputError(
            f"this kernel of {design.scheme} is from another release, and cannot gather new "
            "statistics; run from the model's file, or generate the package again"
        )
    info = info_from_json(design.witness["model"])
    loop = loop_of(info)
    shared, layout = emit_loop(
        replace(loop, accumulators=loop.accumulators + accumulators), info, **context
    )
    sources = design.sources | shared | shipped_headers(*loop.folders)
    return kernel_for(replace(design, sources=sources, job=layout))


def verify(model: Model, scheme: Scheme, program: Program, design: Design) -> Design:
    """Prove the scheme, check the fields, and compute the witness for the self-check."""
    from .verify.numbers.sweep_witness import make_sweep_witness
    from .verify.numbers.witness import make_witness
    from .verify.proofs.gate import prove, prove_sweep

    definition = definition_of(model)
    sweep = definition.sweep
    fields = design.record["fields"]
    if record := designs.record_of_code(model, scheme, program, design):
        # The derivatives are the same formulas. What is left to check is the new numbers.
        record["data_check"] = definition.check_fields({"V", "M", "observables"} & set(fields))
    else:
        record = {
            "definition": program.fingerprint,
            "proof": prove_sweep(scheme, sweep.axes)
            if sweep
            else prove(scheme, program.mobility, model.dimension),
            "field_check": definition.check_fields(fields),
        }
    if sweep:
        witness = make_sweep_witness(sweep.specimen(definition.info()), scheme)
        return replace(design, record=record, witness=witness)
    witness = make_witness(model, scheme, design.record["takes_frame"])
    witness["model"] = replace(definition.info(), name="", beta=witness.pop("beta")).to_json()
    return replace(design, record=record, witness=witness)
