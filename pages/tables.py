"""The Tables page: many variables by many groups."""

from pages.shell import frame, prerequisites, running, state
from pages.views.tables import finished, request

frame.begin("Tables", "Many variables by many groups, ready to publish", follows=True)
state.record("Table", ())
survey = prerequisites.survey()

job = request.job(state.sample(), survey)
result = running.run(job, "Making the table")
state.record("Table", [job])
finished.table(result)
finished.files(job, result)
finished.chart(result)
