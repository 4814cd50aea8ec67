import com.fasterxml.jackson.databind.ObjectMapper;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Date;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.camunda.bpm.engine.ProcessEngine;
import org.camunda.bpm.engine.delegate.BpmnError;
import org.camunda.bpm.engine.impl.cfg.StandaloneInMemProcessEngineConfiguration;
import org.camunda.bpm.engine.impl.persistence.entity.TimerEntity;
import org.camunda.bpm.engine.impl.util.ClockUtil;
import org.camunda.bpm.engine.rest.dto.history.HistoricActivityInstanceDto;
import org.camunda.bpm.engine.rest.mapper.JacksonConfigurator;
import org.camunda.bpm.engine.task.Task;

/** Camunda 7 without its job executor. This version has no telemetry reporter to turn off. */
public class Camunda extends Driver {
  private final ProcessEngine engine;

  public static void main(String[] arguments) throws Exception {
    new Camunda().run(arguments);
  }

  Camunda() throws Exception {
    var settings = new StandaloneInMemProcessEngineConfiguration();
    settings.setJdbcUrl(Tables.URL);
    settings.setJobExecutorActivate(false);
    settings.setMetricsEnabled(false);
    settings.setDmnEnabled(false);
    settings.setEnforceHistoryTimeToLive(false);
    settings.setIdGenerator(this::nextId);
    settings.setBeans(new HashMap<>(Map.of("dice", dice)));
    engine = settings.buildProcessEngine();
  }

  RuntimeException bpmnError(String code) {
    return new BpmnError(code);
  }

  void setClock(Date time) {
    ClockUtil.setCurrentTime(time);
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
    for (var task : engine.getTaskService().createTaskQuery().list()) {
      options.add(new Option(Kind.TASK, task.getId(), task.getName(), false, () -> finish(task)));
    }
    var jobs = engine.getManagementService();
    for (var job : jobs.createJobQuery().list()) {
      Kind kind = job instanceof TimerEntity ? Kind.TIMER : Kind.JOB;
      boolean mayFail = job.getRetries() == 3;
      Runnable run = () -> jobs.executeJob(job.getId());
      options.add(new Option(kind, job.getId(), job.getJobDefinitionId(), mayFail, run));
    }
    var runtime = engine.getRuntimeService();
    for (var wait : runtime.createEventSubscriptionQuery().eventType("message").list()) {
      Runnable send = () -> runtime.messageEventReceived(wait.getEventName(), wait.getExecutionId());
      options.add(new Option(Kind.MESSAGE, wait.getId(), wait.getEventName(), false, send));
    }
    return options;
  }

  private void finish(Task task) {
    String errorCode = task.getDescription();
    if (dice.goesWrong(errorCode)) engine.getTaskService().handleBpmnError(task.getId(), errorCode);
    else engine.getTaskService().complete(task.getId());
  }

  /** What GET /history/activity-instance does, without a server. */
  void exportMore(Path folder) throws Exception {
    var reply = new ArrayList<HistoricActivityInstanceDto>();
    for (var row : engine.getHistoryService().createHistoricActivityInstanceQuery().list()) {
      var dto = new HistoricActivityInstanceDto();
      HistoricActivityInstanceDto.fromHistoricActivityInstance(dto, row);
      reply.add(dto);
    }
    JacksonConfigurator.configureObjectMapper(new ObjectMapper())
        .writeValue(folder.resolve("rest.json").toFile(), reply);
  }
}
