import java.util.Random;
import java.util.function.Function;

/** The bean that the models' expressions call, and the source of the driver's choices. */
public class Dice {
  /** Stands for a service that is down, which rolls the job's transaction back. */
  static class Outage extends RuntimeException {}

  final Random random = new Random();
  boolean serviceIsDown;
  private final Function<String, RuntimeException> bpmnError;
  private int taken;

  Dice(Function<String, RuntimeException> bpmnError) {
    this.bpmnError = bpmnError;
  }

  public boolean flip() {
    return random.nextBoolean();
  }

  /** The condition of a gateway's nth flow. Without a default flow, at least one holds. */
  public boolean takes(int n, int flows, boolean hasDefault) {
    if (n == 0) taken = random.nextInt(hasDefault ? 0 : 1, 1 << flows);
    return (taken >> n & 1) == 1;
  }

  public void serve(String errorCode) {
    if (serviceIsDown) throw new Outage();
    mayThrow(errorCode);
  }

  void mayThrow(String errorCode) {
    if (goesWrong(errorCode)) throw bpmnError.apply(errorCode);
  }

  boolean goesWrong(String errorCode) {
    return errorCode != null && !errorCode.isEmpty() && random.nextInt(3) == 0;
  }
}
