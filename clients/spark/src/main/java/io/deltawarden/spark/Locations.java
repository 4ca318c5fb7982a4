package io.deltawarden.spark;

import java.io.File;
import java.io.IOException;
import java.util.Locale;
import java.util.Optional;
import org.apache.hadoop.fs.Path;

/** Spells a location one way, so that Hadoop's and the daemon's can be compared. */
final class Locations {
  private Locations() {}

  /** The store behind a scheme, or the scheme itself if it has only one spelling. */
  static String store(Path path) {
    String scheme = Optional.ofNullable(path.toUri().getScheme()).orElse("file");
    return switch (scheme.toLowerCase(Locale.ROOT)) {
      case "s3", "s3a", "s3n" -> "s3";
      case "abfs", "abfss", "adl", "wasb", "wasbs" -> "azure";
      default -> scheme.toLowerCase(Locale.ROOT);
    };
  }

  /** Ends in a slash, so that a prefix is always a parent folder. */
  static String canonical(Path path) throws IOException {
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
