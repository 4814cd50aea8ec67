"""Histories from SpiffWorkflow, a BPMN engine, with random data and random timing."""

from SpiffWorkflow.bpmn import BpmnEvent, BpmnWorkflow
from SpiffWorkflow.bpmn.parser import BpmnParser
from SpiffWorkflow.bpmn.script_engine import PythonScriptEngine, TaskDataEnvironment
from SpiffWorkflow.bpmn.specs.event_definitions import MessageEventDefinition
from SpiffWorkflow.exceptions import SpiffWorkflowException
from SpiffWorkflow.util.task import TaskState

MAX_EVENTS = 60


class EngineFault(Exception):
    """SpiffWorkflow fails on a few combinations of loops, subprocesses and cancellation."""


class Engine:
    def __init__(self, xml):
        parser = BpmnParser()
        parser.add_bpmn_str(xml.encode())
        self.spec, self.subprocesses = parser.get_spec("P"), parser.get_subprocess_specs("P")
        handlers = (self.subprocesses[name] for name in self.spec.start.trigger_specs)
        self.starting = [e.event_definition.name for h in handlers for e in h.bpmn_start_events]

    def history(self, rng):
        """The names of the tasks and events that completed, and whether the case did."""
        try:
            return self._run(rng)
        except (SpiffWorkflowException, AttributeError) as error:
            raise EngineFault from error

    def _run(self, rng):
        data = {"flip": lambda: rng.random() < 0.5, "several": rng.randint(1, 3)}
        scripts = PythonScriptEngine(environment=TaskDataEnvironment(data))
        case, names = BpmnWorkflow(self.spec, self.subprocesses, script_engine=scripts), []

        def record(task):
            names.extend(filter(None, [task.task_spec.bpmn_name]))

        while len(names) < MAX_EVENTS:
            case.do_engine_steps(will_complete_task=record)
            ready = case.get_tasks(state=TaskState.READY, manual=True)
            if not ready:
                break
            messages = [
                task.task_spec.event_definition.name
                for task in case.event_manager.tasks.values()
                if isinstance(task.task_spec.event_definition, MessageEventDefinition)
            ]
            messages += self.starting
            if messages and rng.random() < 0.3:
                case.catch(BpmnEvent(MessageEventDefinition(rng.choice(messages)), {}))
            else:
                record(task := rng.choice(ready))
                task.run()
        return names, case.is_completed()
