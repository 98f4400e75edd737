"""Takes many miniSEED records through libmseed in one call, which Python would need ten calls each for.

The caller finds libmseed: this module is only told addresses, and where the fields of its record lie.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from firstbreak_kernels.jit import brief_kernel, inlined

PLAIN, UNREADABLE, EMPTY, TEXT, BAD_RATE, BAD_TIME, WARNED, NOT_FINITE = range(8)
MIN_RATE_HZ, MAX_RATE_HZ = 1e-4, 5000.0
# The years 1900 to 2200, far enough inside 64 bits of nanoseconds for the end of any record.
EARLIEST_NS, LATEST_NS = -2_208_988_800 * 10**9, 7_258_118_400 * 10**9
LARGEST_SAMPLE = 1e30  # beyond any instrument, and its square still fits a float
MOST_SAMPLES_A_BYTE = 2  # Steim2 packs seven into four
SOURCE_BYTES, TAIL_SAMPLES = 64, 4
CALIBRATION_FLAG = 1  # miniSEED 3's "calibration signals present"; libmseed maps version 2's flag to it

FIELDS = ("sid", "starttime", "samprate", "numsamples", "sampletype", "datasamples", "flags")
LIBRARY = np.dtype([(name, np.int64) for name in ("parse", "clear_log", "handle", "options", *FIELDS)])
"""The addresses of `msr3_parse`, `ms_rlog_free` and a record's pointer, then the offsets of `FIELDS`."""
ROW = np.dtype(
    [
        *((name, np.int64) for name in ("status", "start_ns", "next_ns", "stop", "calibrating")),
        ("rate_hz", np.float64),
        ("fingerprint", np.float64, 1 + TAIL_SAMPLES),
        ("source", np.uint8, SOURCE_BYTES),
    ]
)
"""One record. Its samples end at `stop`, and begin where those of the row before end."""


def _reader(element: Any) -> Any:
    def read(_: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(builder.inttoptr(values[0], context.get_data_type(element).as_pointer()))

        return element(types.int64), lower

    return intrinsic(read)


def _caller(*arguments: Any) -> Any:
    """Calls the C function at an address, which returns an int."""

    def call(_: Any, address: Any, values: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            form = ir.FunctionType(ir.IntType(32), [context.get_value_type(one) for one in arguments])
            given = [
                context.cast(builder, builder.extract_value(values[1], index), types.int64, one)
                for index, one in enumerate(arguments)
            ]
            return builder.call(builder.inttoptr(values[0], form.as_pointer()), given)

        return types.int32(types.int64, types.UniTuple(types.int64, len(arguments))), lower

    return intrinsic(call)


_byte, _int32, _int64, _pointer = map(_reader, (types.uint8, types.int32, types.int64, types.uintp))
_float32, _float64 = map(_reader, (types.float32, types.float64))
_parse = _caller(types.uintp, types.uint64, types.uintp, types.uint32, types.int8)
_clear_log = _caller(types.uintp)
_INTEGER, _SINGLE, _DOUBLE = b"ifd"


@inlined
def _copy(source: int, kind: int, samples: NDArray[np.float64], first: int, count: int) -> bool:
    """Returns whether all are finite."""
    finite = True
    if kind == _INTEGER:
        for index in range(count):
            samples[np.uint64(first + index)] = _int32(source + 4 * index)
    else:
        for index in range(count):
            value = _float32(source + 4 * index) if kind == _SINGLE else _float64(source + 8 * index)
            samples[first + index] = value
            finite &= abs(value) < LARGEST_SAMPLE
    return finite


@brief_kernel
def unpack(
    libraries: NDArray[Any],
    data: NDArray[np.uint8],
    lengths: NDArray[np.int64],
    rows: NDArray[Any],
    samples: NDArray[np.float64],
) -> int:
    """Fills a zeroed row for each record in `data`, and returns how many are calibrating or not `PLAIN`."""
    library, address = libraries[0], np.int64(data.ctypes.data)
    stop = plain = 0
    _clear_log(library["clear_log"], (0,))
    for number in range(len(lengths)):
        row = rows[number]
        failed = _parse(
            library["parse"], (address, lengths[number], library["handle"], library["options"], 0)
        )
        warned = _clear_log(library["clear_log"], (0,))
        address += lengths[number]
        row["stop"], row["status"] = stop, UNREADABLE
        if failed:
            continue
        record = np.int64(_pointer(library["handle"]))
        for index in range(SOURCE_BYTES):
            row["source"][index] = _byte(record + library["sid"] + index)
            if row["source"][index] == 0:
                break
        count, kind = _int64(record + library["numsamples"]), _byte(record + library["sampletype"])
        start_ns, rate_hz = _int64(record + library["starttime"]), _float64(record + library["samprate"])
        if rate_hz < 0:  # miniSEED 3 writes a slow rate as minus its period
            rate_hz = -1 / rate_hz
        if count <= 0:
            row["status"] = EMPTY
        elif kind != _INTEGER and kind != _SINGLE and kind != _DOUBLE:
            row["status"] = TEXT
        elif not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ or count / rate_hz > 1e8:
            row["status"] = BAD_RATE
        elif not EARLIEST_NS < start_ns < LATEST_NS:
            row["status"] = BAD_TIME
        elif count <= min(MOST_SAMPLES_A_BYTE * lengths[number], len(samples) - stop):
            finite = _copy(
                int(np.int64(_pointer(record + library["datasamples"]))), kind, samples, stop, count
            )
            stop += count
            for index in range(1, TAIL_SAMPLES + 1):
                row["fingerprint"][-index] = samples[stop - index] if index <= count else np.nan
            row["start_ns"], row["next_ns"] = start_ns, start_ns + round(count * 1e9 / rate_hz)
            row["rate_hz"], row["stop"], row["fingerprint"][0] = rate_hz, stop, row["next_ns"]
            row["status"] = WARNED if warned else PLAIN if finite else NOT_FINITE
            row["calibrating"] = _byte(record + library["flags"]) & CALIBRATION_FLAG
            plain += row["status"] == PLAIN and not row["calibrating"]
    return len(lengths) - plain
