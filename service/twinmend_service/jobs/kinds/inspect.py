"""The `inspect` job."""

from dataclasses import replace
from functools import partial

import twinmend
from twinmend.reports.logs import inspection_report
from twinmend_service.jobs.kinds.logs import LogRequest
from twinmend_service.jobs.options import with_options_of
from twinmend_service.jobs.task import Context, Outcome, Size


@with_options_of(twinmend.inspect)
class InspectRequest(LogRequest):
    """Take a first look at a log. The result's `options` are ready for a `calibrate` job."""


def check(_request: InspectRequest, _context: Context) -> Size:
    return Size()


def run(request: InspectRequest, context: Context) -> Outcome:
    result = twinmend.inspect(request.files(context), **request.options())
    command = result.command
    for dataset_id, path in context.files.items():
        if path.name == dataset_id:  # a copy that the service made, which is of no use to others
            command = command.replace(str(path), "FILE")
    result = replace(result, command=command)
    return Outcome(result, partial(inspection_report, result))
