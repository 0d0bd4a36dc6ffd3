"""Open some tables as one stream of rows, in the way that the keys or a design's training ask."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from distest_cli.base.errors import InputError, typed
from distest_cli.base.settings import MAX_SENSORS, DataSettings, Layout
from distest_cli.tables.files import Table
from distest_cli.tables.header import MissingColumnError
from distest_cli.tables.records import gathered
from distest_cli.tables.stream import Stacked, Stream, Wanted


def stream_of(tables: Sequence[Table], wanted: Wanted) -> Stream:
    form = wanted.form
    for key in ("every", "sensor_columns", "dates", "zone", "angles", "hold", "time_unit"):
        if getattr(form, key) and not form.join:
            raise InputError(
                f"data.{key.removesuffix('_columns')} needs data.join, the time column"
            )
    if form.join == ["row"] and (form.every or form.sensor_columns or form.hold):
        raise InputError(
            "data.every, data.hold and data.sensor need a time column, not data.join=row"
        )
    tables = gathered(tables, [*wanted.truths, *(form.readings or ())])
    if not form.join:
        stream: Stream = Stacked(tables, wanted)
    else:
        from distest_cli.tables.join import Joined  # pandas is slow to import

        stream = Joined(
            tables, replace(wanted, form=replace(form, readings=form.readings or ["*"]))
        )
    if len(stream.names) > MAX_SENSORS:
        raise InputError(
            f"{tables[0]} has {len(stream.names):,} sensors; at most {MAX_SENSORS:,} fit"
        )
    return stream


def joining_advice(tables: Sequence[Table], wanted: Wanted, stream: Stream) -> str:
    """Say how to bring together true values and readings that a stream had on different rows."""
    from distest_cli.tables.join import Joined

    if isinstance(stream, Joined):
        return f"try data.every={stream.wider_step}" if stream.wider_step else ""
    for name in stream.time_columns:
        with suppress(InputError):
            joined = stream_of(
                tables, replace(wanted, form=replace(wanted.form, join=[name], hold=False))
            )
            assert isinstance(joined, Joined)
            every = joined.wider_step or joined.found.every
            return f"match them by time with {typed('data.join', name)} data.every={every}"
    return "put them on one line, or match them by time with data.join and data.every"


def _shapes(trained: DataSettings, form: Layout, own: bool, single: bool) -> list[Layout]:
    """Return the layouts that a new table may have: the training table's, then a plain one."""
    if trained.is_told_of_sensors and not (form.sensor or trained.sensor_columns):
        form = replace(form, sensor=trained.sensor)
    plain = replace(form, readings=form.readings or trained.sensors or None)
    # Alike sensors are any number of columns, unless the table has the very ones of training.
    plains = [plain] if own or form.readings else [plain, form]
    if not (trained.join or form.join):
        return plains
    join = form.join or trained.join
    timed = join != ["row"]
    joined = replace(
        form,
        join=join,
        every=form.every or (trained.every if timed else None),
        sensor=form.sensor or (trained.sensor if timed else None),
        time_unit=form.time_unit or trained.time_unit,
        hold=trained.hold and timed if form.hold is None else form.hold,
    )
    shapes = [replace(joined, readings=form.readings or trained.readings)]
    if joined.sensor_columns and not form.sensor and form.join:
        shapes.append(replace(joined, sensor=None, readings=plain.readings))
    return shapes + plains if single and not form.join else shapes


def stream_like(
    tables: Sequence[Table], wanted: Wanted, trained: DataSettings, own: bool
) -> Stream:
    """Open tables for a trained design, reading them as its training table was read.

    If ``own``, each of the design's sensors is one column of that table, and those are found.
    """
    form, sensors = wanted.form, trained.sensors
    if form.readings and form.readings == trained.readings and own:
        with suppress(MissingColumnError):
            return stream_like(
                tables, replace(wanted, form=replace(form, readings=None)), trained, own
            )
        stream = stream_like(tables, wanted, replace(trained, readings=None, use=sensors), own)
        stream.titles = sensors  # the pattern of training finds them under other names
        return stream
    wanted = replace(wanted, spare=trained.truths, usual=trained, periods=trained.periods)
    names = [*trained.truths, *sensors, *(trained.readings or ()), *(trained.join or ())]
    wanted = replace(wanted, inherited={*filter(str.isdecimal, [*names, *trained.sensor_columns])})
    errors = []
    for shape in _shapes(trained, form, own, len(tables) == 1):
        renamed = form.readings and not shape.sensor_columns
        if shape.join and not shape.sensor_columns and not renamed and own:
            shape = replace(shape, readings=sensors)
        if shape.join and shape.angles is None and own and not renamed:
            shape = replace(shape, angles=trained.angles)
        try:
            use = sensors if own and not renamed else None
            stream = stream_of(tables, replace(wanted, form=shape, use=use))
        except MissingColumnError as error:
            errors.append(error)
            continue
        if own and len(stream.names) != len(sensors):
            raise InputError(
                f"data.readings must name {len(sensors)} columns, to stand for {', '.join(sensors)}"
            )
        return stream
    raise errors[0]
