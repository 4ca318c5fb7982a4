package io.deltawarden.spark;

import com.fasterxml.jackson.databind.JsonNode;
import java.io.File;
import java.io.IOException;
import java.util.Locale;
import java.util.Optional;
import org.apache.hadoop.fs.Path;

/** Matches Hadoop's locations with the daemon's, which may spell them differently. */
final class Locations {
  private Locations() {}

  /** The name of the table in `folder`: a listed one, or one below the nearest root. */
  static Optional<String> findTable(JsonNode listing, Path folder) throws IOException {
    String wanted = canonical(folder);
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
    return canonical(new Path(entry.path("location").asText()));
  }

  /** The store behind a scheme, or the scheme itself if it has only one spelling. */
  static String store(Path path) {
    String scheme = Optional.ofNullable(path.toUri().getScheme()).orElse("file");
    return switch (scheme.toLowerCase(Locale.ROOT)) {
      case "s3", "s3a", "s3n" -> "s3";
      case "abfs", "abfss", "adl", "wasb", "wasbs" -> "azure";
      case "gs", "gcs" -> "gs";
      default -> scheme.toLowerCase(Locale.ROOT);
    };
  }

  /** Ends in a slash, so that a prefix is always a parent folder. */
  private static String canonical(Path path) throws IOException {
    String store = store(path);
    String folder = path.toUri().getPath();
    String authority = Optional.ofNullable(path.toUri().getAuthority()).orElse("");
    if (store.equals("file")) {
      folder = new File(folder).getCanonicalPath();
      authority = "";
    } else if (store.equals("azure")) {
      authority = authority.replace(".blob.", ".dfs.");
    }
    return store + "://" + authority + folder + (folder.endsWith("/") ? "" : "/");
  }
}
