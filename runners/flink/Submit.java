package alignstream;

import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.beam.model.pipeline.v1.RunnerApi;
import org.apache.beam.runners.flink.FlinkPipelineOptions;
import org.apache.beam.runners.flink.FlinkStreamingPortablePipelineTranslator;
import org.apache.beam.runners.fnexecution.provisioning.JobInfo;
import org.apache.beam.sdk.options.PipelineOptionsFactory;
import org.apache.beam.sdk.util.construction.PTransformTranslation;
import org.apache.beam.sdk.util.construction.PipelineOptionsTranslation;
import org.apache.beam.vendor.grpc.v1p69p0.com.google.protobuf.Struct;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.configuration.GlobalConfiguration;
import org.apache.flink.configuration.PipelineOptions;
import org.apache.flink.runtime.minicluster.MiniCluster;
import org.apache.flink.runtime.minicluster.MiniClusterConfiguration;

/**
 * Translates a pipeline with Beam's Flink runner and submits it. job.py follows the job.
 *
 * <p>This is what Beam's job server does, without its ports, which take code from any host.
 *
 * <p>Arguments: a folder with pipeline.pb, options.pb and config.yaml, then the jars to upload. The
 * cluster's address and the job's id are written to the file "submitted" there.
 */
public class Submit {
  public static void main(String[] args) {
    try {
      if (args[0].equals("--describe")) {
        describe(Path.of(args[1]));
      } else {
        submit(Path.of(args[0]), List.of(args).subList(1, args.length));
      }
    } catch (Throwable error) {
      error.printStackTrace();
      System.exit(1);
    }
    System.exit(0);
  }

  /** Lists the runner's options, so that Python can refuse a misspelt one. */
  private static void describe(Path file) throws Exception {
    List<String> lines = new ArrayList<>();
    for (var option : PipelineOptionsFactory.describe(PipelineOptionsFactory.getRegisteredOptions())) {
      lines.add(option.getName() + " " + option.getType());
    }
    Files.write(file, lines);
  }

  private static void submit(Path folder, List<String> jars) throws Exception {
    var pipeline = RunnerApi.Pipeline.parseFrom(Files.readAllBytes(folder.resolve("pipeline.pb")));
    Struct given = Struct.parseFrom(Files.readAllBytes(folder.resolve("options.pb")));
    var options = PipelineOptionsTranslation.fromProto(given).as(FlinkPipelineOptions.class);
    Configuration config = GlobalConfiguration.loadConfiguration(folder.toString());

    MiniCluster embedded = null;
    if (options.getFlinkMaster().equals("[local]")) {
      // Beam's own embedded mode ignores --savepoint_path, and ends before its results can be read.
      embedded =
          new MiniCluster(
              new MiniClusterConfiguration.Builder()
                  .setConfiguration(config)
                  .setNumSlotsPerTaskManager(options.getParallelism())
                  .setCommonBindAddress("127.0.0.1")
                  .build());
      embedded.start();
      options.setFlinkMaster("127.0.0.1:" + embedded.getRestAddress().get().getPort());
      exitWithParent();
    }

    // Workers are cached by this id, so a job must never share it with an earlier one.
    String id = options.getJobName() + "_" + java.util.UUID.randomUUID();
    JobInfo job = JobInfo.create(id, options.getJobName(), "", given);
    var translator = new FlinkStreamingPortablePipelineTranslator();
    var context = translator.createTranslationContext(job, options, folder.toString(), jars);
    RunnerApi.Pipeline fused = translator.prepareForTranslation(pipeline);
    translator.translate(context, fused);

    // Beam names every operator but an impulse, whose state says that its source has started.
    // Flink would name it by its place in the graph, so that a job restored with one more sink or
    // without its history files would refuse the savepoint, or read its feed twice.
    for (var transform : fused.getComponents().getTransformsMap().values()) {
      if (transform.getSpec().getUrn().equals(PTransformTranslation.IMPULSE_TRANSFORM_URN)) {
        String output = transform.getOutputsMap().values().iterator().next();
        context.getDataStreamOrThrow(output).getTransformation().setUid(transform.getUniqueName());
      }
    }

    // Beam has replaced the job's global parameters, by which a later launcher knows the job.
    var execution = context.getExecutionEnvironment().getConfig();
    Map<String, String> parameters = new HashMap<>(execution.getGlobalJobParameters().toMap());
    config.getOptional(PipelineOptions.GLOBAL_JOB_PARAMETERS).ifPresent(parameters::putAll);
    execution.setGlobalJobParameters(Configuration.fromMap(parameters));

    var client = context.getExecutionEnvironment().executeAsync(options.getJobName());
    Path partial = folder.resolve("submitted.tmp");
    Files.writeString(partial, options.getFlinkMaster() + " " + client.getJobID());
    Files.move(partial, folder.resolve("submitted"), StandardCopyOption.ATOMIC_MOVE);
    if (embedded != null) {
      Thread.currentThread().join();
    }
  }

  private static void exitWithParent() {
    new Thread(
            () -> {
              try {
                System.in.readAllBytes();
              } catch (java.io.IOException closed) {
                // The parent has gone either way.
              }
              System.exit(0);
            })
        .start();
  }
}
