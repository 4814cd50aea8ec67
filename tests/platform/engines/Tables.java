import java.nio.file.Path;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;
import org.h2.tools.Csv;

/** The engine's database, read and cleared behind its back. */
class Tables {
  static final String URL = "jdbc:h2:mem:engine;DB_CLOSE_DELAY=-1;QUERY_CACHE_SIZE=1000";
  private final Connection connection = DriverManager.getConnection(URL, "sa", "");

  Tables() throws SQLException {}

  List<String> column(String query) throws SQLException {
    var values = new ArrayList<String>();
    try (var statement = connection.createStatement()) {
      for (var rows = statement.executeQuery(query); rows.next(); ) values.add(rows.getString(1));
    }
    return values;
  }

  List<String> named(String pattern) throws SQLException {
    return column("SELECT TABLE_NAME FROM INFORMATION_SCHEMA.TABLES").stream()
        .filter(name -> name.matches(pattern))
        .toList();
  }

  void clear(List<String> tables) throws SQLException {
    tables = new ArrayList<>(tables);
    for (var each = tables.iterator(); each.hasNext(); ) {
      if (column("SELECT 1 FROM " + each.next() + " LIMIT 1").isEmpty()) each.remove();
    }
    if (tables.isEmpty()) return; // The switch below makes H2 plan every query again.
    execute("SET REFERENTIAL_INTEGRITY FALSE");
    for (String table : tables) execute("DELETE FROM " + table);
    execute("SET REFERENTIAL_INTEGRITY TRUE");
  }

  List<String> instances() throws SQLException {
    return column("SELECT ID_ FROM ACT_HI_PROCINST");
  }

  void keepOnly(List<String> instances) throws SQLException {
    String others = " WHERE PROC_INST_ID_ NOT IN ('" + String.join("', '", instances) + "')";
    execute("DELETE FROM ACT_HI_ACTINST" + others);
    execute("DELETE FROM ACT_HI_PROCINST" + others);
  }

  boolean hasEnded(String instance) throws SQLException {
    return column("SELECT END_TIME_ FROM ACT_HI_PROCINST WHERE ID_ = '" + instance + "'").get(0)
        != null;
  }

  void export(String table, Path file) throws SQLException {
    new Csv().write(connection, file.toString(), "SELECT * FROM " + table, "UTF-8");
  }

  private void execute(String sql) throws SQLException {
    try (var statement = connection.createStatement()) {
      statement.execute(sql);
    }
  }
}
