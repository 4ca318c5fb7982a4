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
import java.time.Duration;
import java.util.Optional;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;

/** The two requests that a LogStore makes. */
final class Daemon {
  private static final ObjectMapper JSON = new ObjectMapper();
  private static final HttpClient HTTP =
      HttpClient.newBuilder()
          .version(HttpClient.Version.HTTP_1_1)
          .connectTimeout(Duration.ofSeconds(10))
          .build();

  /** Status 0 stands for a reply that never came. */
  record Reply(int status, JsonNode body, String failure) {
    boolean isWorthRepeating() {
      return status == 0 || body.path("retryable").asBoolean(status == 429 || status >= 500);
    }

    /** A server error that is not the daemon's own may have come after the commit. */
    boolean leavesOutcomeUnknown() {
      return status == 0 || status == 504 || (status >= 500 && !body.has("kind"));
    }

    String explain() {
      if (!body.has("detail")) {
        return status == 0 ? failure : "HTTP status " + status;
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
    return send(
        "/v1/tables/" + name + "/log/" + version + "?constraints_enforced=true",
        HttpRequest.newBuilder()
            .header("Content-Type", "application/x-ndjson")
            .PUT(HttpRequest.BodyPublishers.ofByteArray(commit)));
  }

  /** The name of the table in `folder`: a listed one, or one below the nearest root. */
  static Optional<String> findTable(JsonNode listing, Path folder) throws IOException {
    String wanted = Locations.canonical(folder);
    for (JsonNode table : listing.path("tables")) {
      if (location(table).equals(wanted)) {
        return Optional.of(table.path("name").asText());
      }
    }
    String name = null;
    int longest = 0;
    for (JsonNode root : listing.path("roots")) {
      String above = location(root);
      if (wanted.startsWith(above) && !wanted.equals(above) && above.length() > longest) {
        longest = above.length();
        name = root.path("prefix").asText() + wanted.substring(longest, wanted.length() - 1);
      }
    }
    return Optional.ofNullable(name);
  }

  private static String location(JsonNode entry) throws IOException {
    return Locations.canonical(new Path(entry.path("location").asText()));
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
      return new Reply(0, MissingNode.getInstance(), "no reply from " + server + ": " + failure);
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
