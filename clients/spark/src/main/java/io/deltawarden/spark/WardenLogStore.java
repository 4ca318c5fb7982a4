package io.deltawarden.spark;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.delta.storage.AzureLogStore;
import io.delta.storage.CloseableIterator;
import io.delta.storage.GCSLogStore;
import io.delta.storage.HDFSLogStore;
import io.delta.storage.LogStore;
import io.delta.storage.S3SingleDriverLogStore;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.InterruptedIOException;
import java.nio.file.FileAlreadyExistsException;
import java.util.Arrays;
import java.util.Iterator;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.regex.Pattern;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.Path;

/** Sends commits to deltawarden, and leaves all else to the scheme's usual LogStore. */
public final class WardenLogStore extends LogStore {
  private static final Pattern COMMIT_NAME = Pattern.compile("[0-9]{20}\\.json");
  private static final long FIRST_PAUSE_MS = 250;
  private static final int MOST_DOUBLINGS = 5;

  private final Map<String, LogStore> usualStores = new ConcurrentHashMap<>();

  public WardenLogStore(Configuration conf) {
    super(conf);
  }

  @Override
  public void write(Path path, Iterator<String> actions, Boolean overwrite, Configuration conf)
      throws IOException {
    Optional<String> table = isCommit(path) ? guardedTable(path, conf) : Optional.empty();
    if (table.isPresent()) {
      commit(table.get(), path, join(actions), conf);
    } else {
      usual(path).write(path, actions, overwrite, conf);
    }
  }

  @Override
  public CloseableIterator<String> read(Path path, Configuration conf) throws IOException {
    return usual(path).read(path, conf);
  }

  @Override
  public Iterator<FileStatus> listFrom(Path path, Configuration conf) throws IOException {
    return usual(path).listFrom(path, conf);
  }

  @Override
  public Path resolvePathOnPhysicalStorage(Path path, Configuration conf) throws IOException {
    return usual(path).resolvePathOnPhysicalStorage(path, conf);
  }

  @Override
  public Boolean isPartialWriteVisible(Path path, Configuration conf) throws IOException {
    return usual(path).isPartialWriteVisible(path, conf);
  }

  private LogStore usual(Path path) {
    return usualStores.computeIfAbsent(
        Locations.store(path),
        store ->
            switch (store) {
              case "s3" -> new S3SingleDriverLogStore(initHadoopConf());
              case "azure" -> new AzureLogStore(initHadoopConf());
              case "gs" -> new GCSLogStore(initHadoopConf());
              default -> new HDFSLogStore(initHadoopConf());
            });
  }

  private static boolean isCommit(Path path) {
    return COMMIT_NAME.matcher(path.getName()).matches()
        && path.getParent().getName().equals("_delta_log");
  }

  /** Asks at every commit, because a reload of the daemon can give a name to another table. */
  private static Optional<String> guardedTable(Path commit, Configuration conf) throws IOException {
    Path folder = commit.getFileSystem(conf).makeQualified(commit).getParent().getParent();
    Daemon daemon = new Daemon(conf);
    Daemon.Reply reply = daemon.listTables();
    for (int retry = 0; reply.isWorthRepeating() && retry < retries(conf); retry++) {
      pause(retry);
      reply = daemon.listTables();
    }
    if (reply.status() != 200 || !reply.body().path("tables").isArray()) {
      throw new IOException(
          "Nothing was committed, because deltawarden did not list its tables: " + reply.explain());
    }
    Optional<String> name = Locations.findTable(reply.body(), folder);
    if (name.isEmpty() && !conf.getBoolean("deltawarden.passThrough", false)) {
      throw new IOException(
          "deltawarden does not guard "
              + folder
              + "\nHint: Add it to the daemon's tables or roots and to this token's tables, or set"
              + " spark.hadoop.deltawarden.passThrough=true.");
    }
    return name;
  }

  /** Resending is safe: the daemon answers 200 if the same bytes are there already. */
  private static void commit(String table, Path path, byte[] bytes, Configuration conf)
      throws IOException {
    Daemon daemon = new Daemon(conf);
    long version = Long.parseLong(path.getName().replace(".json", ""));
    String subject = "version " + version + " of " + table;
    boolean unsure = false;
    for (int retry = 0; ; retry++) {
      Daemon.Reply reply = daemon.putCommit(table, version, bytes);
      if (reply.status() == 200 && reply.body().has("committed")) {
        return;
      }
      unsure |= reply.leavesOutcomeUnknown() || reply.status() == 200;
      if (unsure && hasLanded(path, bytes, conf)) {
        return;
      }
      if (reply.body().path("code").asText().equals("version_taken")) {
        throw new FileAlreadyExistsException(path.toString());
      }
      if (!reply.isWorthRepeating() || retry >= retries(conf)) {
        throw failure(subject, reply, unsure);
      }
      pause(retry);
    }
  }

  private static IOException failure(String subject, Daemon.Reply reply, boolean unsure) {
    if (unsure) {
      return new IOException(
          "It is unknown whether deltawarden committed %s: %s".formatted(subject, reply.explain())
              + "\nHint: Look at the table's history before you run the job again.");
    }
    if (reply.status() == Daemon.Reply.NOT_SENT) {
      return new IOException(
          "Nothing was committed, because %s was never sent: %s".formatted(subject, reply.explain())
              + "\nHint: Check that deltawarden is running, and run the job again.");
    }
    if (reply.status() == 202) {
      return new IOException(
          "deltawarden would accept " + subject + ", but it is in dry-run mode and wrote nothing");
    }
    return new IOException("deltawarden refused " + subject + ": " + reply.explain());
  }

  /** False if the file cannot be read. Another writer's bytes there are a lost race. */
  private static boolean hasLanded(Path path, byte[] ours, Configuration conf)
      throws FileAlreadyExistsException {
    byte[] found;
    try (InputStream stream = path.getFileSystem(conf).open(path)) {
      found = stream.readNBytes(ours.length + 1);
    } catch (IOException unreadable) {
      return false;
    }
    if (!Arrays.equals(found, ours)) {
      throw new FileAlreadyExistsException(path.toString());
    }
    return true;
  }

  private static byte[] join(Iterator<String> actions) {
    ByteArrayOutputStream bytes = new ByteArrayOutputStream();
    actions.forEachRemaining(action -> bytes.writeBytes((action + "\n").getBytes(UTF_8)));
    return bytes.toByteArray();
  }

  private static int retries(Configuration conf) {
    return conf.getInt("deltawarden.retries", 5);
  }

  private static void pause(int retry) throws InterruptedIOException {
    try {
      Thread.sleep(FIRST_PAUSE_MS << Math.min(retry, MOST_DOUBLINGS));
    } catch (InterruptedException interruption) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted between attempts to reach deltawarden");
    }
  }
}
