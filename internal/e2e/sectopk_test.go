package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/tools/demo"
)

func TestSecTopKFromSQL(t *testing.T) {
	w := newTwin(t)
	w.same(t, demo.Patients)
	w.noFallback(t)
	const top = "SELECT name FROM patients ORDER BY chol + thalach DESC LIMIT 2"
	w.refused(t, sqlerr.FeatureNotSupported, "SET blindrank.method = batch; "+top, "CREATE INDEX ON patients USING sectopk (name)")
	w.refused(t, sqlerr.InvalidParameterValue, "CREATE INDEX ON patients USING sectopk (age) WITH (key_bits = 512)")
	if got := psql(t, "", w.blindURL, "CREATE INDEX lists ON patients USING sectopk (chol, thalach) WITH (ehl = 'plus')"); !strings.Contains(got, "2048-bit") {
		t.Errorf("CREATE INDEX printed\n%s", got)
	}
	for _, method := range []string{"full", "elim", "batch"} {
		got := psql(t, "", w.blindURL, "SET blindrank.fallback = off; SET blindrank.method = "+method+";\n"+
			"SELECT * FROM patients ORDER BY chol + thalach STOP AFTER 2")
		if !regexp.MustCompile(`(?s)-\n David .*\n Emma .*\(2 rows\)`).MatchString(got) {
			t.Errorf("method %s gave\n%s", method, got)
		}
	}
	// NRA can halt at depth 4, so Qry_Ba does at its second check, at the end of the lists.
	execute(t, w.blind, "SET blindrank.method = elim; SET blindrank.batch_depth = 3")
	if plan := w.plan(t, top); plan.Method != "elim" || plan.RowsFetched != 2 || plan.HaltingDepth != 5 {
		t.Errorf("got %+v", plan)
	}
	wantText(t, fmt.Sprint(simple(w.blind, "EXPLAIN "+top).Rows), "Qry_Ba, with SecDupElim every 3 depths")
	execute(t, w.blind, "SET blindrank.method = batch; SET blindrank.batch_depth = 1")
	wantText(t, fmt.Sprint(simple(w.blind, "EXPLAIN "+top).Rows), "NRA on secret shares")
	if plan := w.plan(t, top); plan.Method != "batch" || plan.RowsFetched != 2 || plan.HaltingDepth != 4 {
		t.Errorf("got %+v", plan)
	}
	w.same(t, "INSERT INTO patients VALUES ('Gus', 50, 1, 120, 300, 150)", top, "DELETE FROM patients WHERE id = 285", top,
		"SELECT name FROM patients ORDER BY 0.5 * thalach - chol, name LIMIT 3")
	execute(t, w.blind, "REINDEX INDEX lists")
	w.same(t, top)
	execute(t, w.blind, "DROP INDEX lists")
	w.refused(t, sqlerr.FeatureNotSupported, top)
}

func TestBatchOnRealTables(t *testing.T) {
	w := newTwin(t)
	w.load(t, "heart", "diabetes")
	w.noFallback(t)
	execute(t, w.blind, "SET blindrank.method = batch")
	for table, columns := range map[string]string{"heart": "chol, thalach, trestbps", "diabetes": "num_lab_procedures, num_medications, time_in_hospital"} {
		execute(t, w.blind, "CREATE INDEX ON "+table+" USING sectopk ("+columns+")")
		w.same(t, "SELECT "+strings.ReplaceAll(columns, ",", " +")+" FROM "+table+" ORDER BY 1 DESC LIMIT 5")
	}
}
