import com.fasterxml.jackson.databind.ObjectMapper;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.Date;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.SplittableRandom;

/**
 * Takes instances through an engine by seeded choices. They run one after another, and the runtime
 * tables are cleared after each, so whatever waits in the engine belongs to the current one.
 */
abstract class Driver {
  enum Kind { TASK, JOB, TIMER, MESSAGE }

  /** Something that waits. It may fail if it is a job that has not failed yet. */
  record Option(Kind kind, String id, String element, boolean mayFail, Runnable take) {}

  enum Plan { FINISH, LEAVE, LEAVE_AT_JOB, DELETE }

  private static final long START = Instant.parse("2025-01-06T09:00:00Z").toEpochMilli();
  private static final int LONGEST_STEP_MS = 5_000, SKEW_MS = 12_000, MOST_STEPS = 150;

  final Dice dice = new Dice(this::bpmnError);
  private final Tables tables = new Tables();
  private final Random time = new Random();
  private String clock;
  private long seed, ids, now;
  private int retries;

  Driver() throws Exception {}

  abstract RuntimeException bpmnError(String code);

  abstract void setClock(Date time);

  abstract void deploy(String xml);

  abstract String start();

  abstract List<Option> options();

  abstract void delete(String instance);

  void exportMore(Path folder) throws Exception {}

  /** Ascending, like the engines' time-based UUIDs, but the same in every run. */
  String nextId() {
    return "%08x-0000-1000-8000-%012x".formatted(++ids, seed);
  }

  /** The arguments are the folder, the clock, the number of instances, and the seeds. */
  void run(String[] arguments) throws Exception {
    clock = arguments[1];
    for (String name : List.of(arguments).subList(3, arguments.length)) {
      seed = Long.parseLong(name);
      ids = 0x10000000;
      runModel(Path.of(arguments[0], name), Integer.parseInt(arguments[2]));
      tables.clear(tables.named("ACT_(RU_|HI_|RE_|GE_BYTEARRAY).*"));
    }
  }

  private void runModel(Path folder, int count) throws Exception {
    var instances = new LinkedHashMap<String, String>();
    var skipped = new ArrayList<String>();
    var runtime = tables.named("ACT_RU_(?!JOBDEF).*"); // Job definitions belong to the model.
    var seeds = new SplittableRandom(seed);
    retries = 0;
    try {
      deploy(Files.readString(folder.resolve("model.bpmn")));
    } catch (RuntimeException refusal) {
      skipped.add("refused: " + refusal);
      count = 0;
    }
    for (int n = 0; n < count; n++) {
      dice.random.setSeed(seeds.nextLong());
      time.setSeed(seeds.nextLong());
      now = START + n * 10_000L; // So the instances overlap.
      var before = tables.instances();
      try {
        tick();
        String instance = start();
        instances.put(instance, drive(instance));
      } catch (RuntimeException | StackOverflowError failure) {
        skipped.add(cause(failure).toString());
        tables.keepOnly(before);
      }
      tables.clear(runtime);
    }
    tables.export("ACT_HI_ACTINST", folder.resolve("actinst.csv"));
    tables.export("ACT_HI_PROCINST", folder.resolve("procinst.csv"));
    exportMore(folder);
    var outcome = Map.of("instances", instances, "skipped", skipped, "retries", retries);
    new ObjectMapper().writeValue(folder.resolve("outcome.json").toFile(), outcome);
  }

  /** Returns how the instance stands in the end. */
  private String drive(String instance) throws Exception {
    int roll = dice.random.nextInt(20);
    Plan plan = roll < 12 ? Plan.FINISH : roll < 15 ? Plan.LEAVE
        : roll < 17 ? Plan.LEAVE_AT_JOB : Plan.DELETE;
    int stop = plan == Plan.LEAVE || plan == Plan.DELETE ? dice.random.nextInt(6) : MOST_STEPS;
    var taken = new HashMap<String, Integer>();
    for (int step = 0; !tables.hasEnded(instance); step++) {
      var options = new ArrayList<>(options());
      options.sort(Comparator.comparing(Option::id));
      if (options.isEmpty()) return "stuck";
      tick();
      if (step == stop && plan == Plan.DELETE) {
        delete(instance);
        return "deleted";
      }
      boolean onlyJobs = options.stream().allMatch(option -> option.kind == Kind.JOB);
      if (step == stop || onlyJobs && plan == Plan.LEAVE_AT_JOB) {
        return onlyJobs ? "running, only jobs wait" : "running";
      }
      take(choose(options, taken));
    }
    return "ended";
  }

  /** Work is likelier than events, and an event gets less likely each time that it occurs. */
  private Option choose(List<Option> options, Map<String, Integer> taken) {
    while (true) {
      Option option = options.get(dice.random.nextInt(options.size()));
      if (option.kind == Kind.TASK || option.kind == Kind.JOB) return option;
      int times = taken.getOrDefault(option.element, 0);
      if (dice.random.nextInt(3 + 6 * times * times) == 0) {
        taken.put(option.element, times + 1);
        return option;
      }
    }
  }

  private void take(Option option) {
    dice.serviceIsDown = option.mayFail && dice.random.nextInt(4) == 0;
    try {
      option.take.run();
    } catch (RuntimeException failure) {
      if (!(cause(failure) instanceof Dice.Outage)) throw failure;
      retries++;
    } finally {
      dice.serviceIsDown = false;
    }
  }

  private static Throwable cause(Throwable failure) {
    return failure.getCause() == null ? failure : cause(failure.getCause());
  }

  private void tick() {
    if (clock.equals("real")) return;
    now += 1 + time.nextInt(LONGEST_STEP_MS);
    boolean onFastNode = time.nextBoolean() && clock.equals("skewed");
    setClock(new Date(now + (onFastNode ? SKEW_MS : 0)));
  }
}
