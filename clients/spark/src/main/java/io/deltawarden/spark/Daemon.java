package io.deltawarden.spark;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.MissingNode;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.URI;
import java.net.URLEncoder;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.concurrent.Flow;
import org.apache.hadoop.conf.Configuration;

/** The two requests that a LogStore makes. */
final class Daemon {
  private static final ObjectMapper JSON = new ObjectMapper();
  private static final HttpClient HTTP =
      HttpClient.newBuilder()
          .version(HttpClient.Version.HTTP_1_1)
          .connectTimeout(Duration.ofSeconds(10))
          .build();

  /** `status` is an HTTP status, or one of the two constants, which `failure` then explains. */
  record Reply(int status, JsonNode body, String failure) {
    static final int NOT_SENT = -1;
    static final int LOST = 0;

    boolean arrived() {
      return status != NOT_SENT && status != LOST;
    }

    boolean isWorthRepeating() {
      return !arrived() || body.path("retryable").asBoolean(status == 429 || status >= 500);
    }

    /** A server error that is not the daemon's own may have come after the commit. */
    boolean leavesOutcomeUnknown() {
      return status == LOST || status == 504 || (status >= 500 && !body.has("kind"));
    }

    String explain() {
      if (!body.has("detail")) {
        return arrived() ? "HTTP status " + status : failure;
      }
      StringBuilder text = new StringBuilder(describe(body, "detail"));
      for (JsonNode finding : body.path("findings")) {
        if (!finding.path("message").equals(body.path("detail"))) {
          text.append('\n').append(describe(finding, "message"));
        }
      }
      return text.toString();
    }

    private static String describe(JsonNode problem, String messageKey) {
      return "%s [%s]\nHint: %s"
          .formatted(
              problem.path(messageKey).asText(),
              problem.path("code").asText(),
              problem.path("hint").asText());
    }
  }

  /** A request's body that knows whether any connection has asked for it. */
  private static final class WatchedBody implements HttpRequest.BodyPublisher {
    private final HttpRequest.BodyPublisher bytes;
    private volatile boolean wasAskedFor;

    WatchedBody(byte[] bytes) {
      this.bytes = HttpRequest.BodyPublishers.ofByteArray(bytes);
    }

    @Override
    public long contentLength() {
      return bytes.contentLength();
    }

    @Override
    public void subscribe(Flow.Subscriber<? super ByteBuffer> connection) {
      wasAskedFor = true;
      bytes.subscribe(connection);
    }
  }

  private final String server;
  private final String token;
  private final Duration timeout;

  Daemon(Configuration conf) throws IOException {
    server = conf.getTrimmed("deltawarden.server", "").replaceAll("/+$", "");
    if (!server.matches("https?://\\S+")) {
      throw new IOException(
          "Set spark.hadoop.deltawarden.server to the daemon's http:// or https:// URL");
    }
    String inherited = System.getenv().getOrDefault("DELTAWARDEN_TOKEN", "");
    token = conf.get("deltawarden.token", inherited).strip();
    if (!token.matches("[ -~]*")) {
      throw new IOException("The deltawarden token must be one line of ASCII");
    }
    timeout = Duration.ofSeconds(conf.getLong("deltawarden.timeoutSeconds", 600));
  }

  Reply listTables() throws InterruptedIOException {
    return send("/v1/tables", HttpRequest.newBuilder());
  }

  /** Spark enforces constraints, generated and identity columns itself. */
  Reply putCommit(String table, long version, byte[] commit) throws InterruptedIOException {
    String name = URLEncoder.encode(table, UTF_8).replace("+", "%20");
    WatchedBody body = new WatchedBody(commit);
    Reply reply =
        send(
            "/v1/tables/" + name + "/log/" + version + "?constraints_enforced=true",
            HttpRequest.newBuilder().header("Content-Type", "application/x-ndjson").PUT(body));
    // The exception cannot tell: the JVM may be set to resend, and reports only its last try.
    boolean neverLeft = !reply.arrived() && !body.wasAskedFor;
    return neverLeft ? new Reply(Reply.NOT_SENT, reply.body(), reply.failure()) : reply;
  }

  private Reply send(String route, HttpRequest.Builder request) throws InterruptedIOException {
    request.uri(URI.create(server + route)).timeout(timeout);
    if (!token.isEmpty()) {
      request.header("Authorization", "Bearer " + token);
    }
    try {
      HttpResponse<byte[]> reply =
          HTTP.send(request.build(), HttpResponse.BodyHandlers.ofByteArray());
      return new Reply(reply.statusCode(), parse(reply.body()), "");
    } catch (IOException failure) {
      String cause = "no reply from " + server + ": " + failure;
      return new Reply(Reply.LOST, MissingNode.getInstance(), cause);
    } catch (InterruptedException interruption) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted while waiting for " + server);
    }
  }

  private static JsonNode parse(byte[] body) {
    try {
      return JSON.readTree(body);
    } catch (IOException notJson) {
      return MissingNode.getInstance();
    }
  }
}
