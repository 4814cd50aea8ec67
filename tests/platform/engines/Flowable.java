import java.util.ArrayList;
import java.util.Date;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.flowable.engine.ProcessEngine;
import org.flowable.engine.delegate.BpmnError;
import org.flowable.engine.impl.cfg.StandaloneInMemProcessEngineConfiguration;
import org.flowable.task.service.delegate.TaskListener;

/** Flowable without its async executor. It has no telemetry. */
public class Flowable extends Driver {
  private final ProcessEngine engine;

  public static void main(String[] arguments) throws Exception {
    new Flowable().run(arguments);
  }

  Flowable() throws Exception {
    var settings = new StandaloneInMemProcessEngineConfiguration();
    settings.setJdbcUrl(Tables.URL);
    settings.setAsyncExecutorActivate(false);
    settings.setDisableIdmEngine(true);
    settings.setDisableEventRegistry(true);
    settings.setCreateDiagramOnDeploy(false);
    settings.setIdGenerator(this::nextId);
    settings.setBeans(new HashMap<>(Map.of("dice", dice, "driver", this)));
    engine = settings.buildProcessEngine();
  }

  /** A listener given as a plain expression would wrap the error, and nothing would catch it. */
  public TaskListener mayThrow(String errorCode) {
    return task -> dice.mayThrow(errorCode);
  }

  RuntimeException bpmnError(String code) {
    return new BpmnError(code);
  }

  void setClock(Date time) {
    engine.getProcessEngineConfiguration().getClock().setCurrentTime(time);
  }

  void deploy(String xml) {
    engine.getRepositoryService().createDeployment().addString("model.bpmn", xml).deploy();
  }

  String start() {
    return engine.getRuntimeService().startProcessInstanceByKey("main").getId();
  }

  void delete(String instance) {
    engine.getRuntimeService().deleteProcessInstance(instance, "deleted by an operator");
  }

  List<Option> options() {
    var options = new ArrayList<Option>();
    var tasks = engine.getTaskService();
    for (var task : tasks.createTaskQuery().list()) {
      Runnable complete = () -> tasks.complete(task.getId());
      options.add(new Option(Kind.TASK, task.getId(), task.getName(), false, complete));
    }
    var jobs = engine.getManagementService();
    for (var job : jobs.createJobQuery().list()) {
      Runnable run = () -> jobs.executeJob(job.getId());
      options.add(new Option(Kind.JOB, job.getId(), job.getElementId(), true, run));
    }
    // A job that failed waits for its retry among the timers.
    for (var job : jobs.createTimerJobQuery().list()) {
      Kind kind = job.getJobType().equals("timer") ? Kind.TIMER : Kind.JOB;
      boolean mayFail = job.getRetries() == 3;
      Runnable run = () -> jobs.executeJob(jobs.moveTimerToExecutableJob(job.getId()).getId());
      options.add(new Option(kind, job.getId(), job.getElementId(), mayFail, run));
    }
    var runtime = engine.getRuntimeService();
    for (var wait : runtime.createEventSubscriptionQuery().eventType("message").list()) {
      Runnable send = () -> runtime.messageEventReceived(wait.getEventName(), wait.getExecutionId());
      options.add(new Option(Kind.MESSAGE, wait.getId(), wait.getEventName(), false, send));
    }
    return options;
  }
}
