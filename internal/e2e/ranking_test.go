package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"pgregory.net/rapid"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/tools/demo"
)

func TestPatientsInPsql(t *testing.T) {
	w := newTwin(t)
	w.samePsql(t, "", demo.Patients)
	for _, clause := range []string{"ORDER BY chol + thalach STOP AFTER 2", "ordered by chol+thalach stop by 2"} {
		got := psql(t, "", w.blindURL, "SET blindrank.fallback = off;\nSELECT * FROM patients "+clause)
		if !regexp.MustCompile(`(?s)-\n David .*\n Emma .*\(2 rows\)`).MatchString(got) {
			t.Errorf("%s gave\n%s", clause, got)
		}
	}
	if got := w.samePsql(t, "", "\\dt\n\\d patients\n\\d+ patients\n\\dn\n\\df\n\\di\n\\dy"); !strings.Contains(got, "patients_pkey") {
		t.Errorf("the table is not described:\n%s", got)
	}
}

func TestDiabetes(t *testing.T) {
	w := newTwin(t)
	w.load(t, "diabetes")
	w.same(t, "SELECT md5(string_agg(d::text, '' ORDER BY encounter_id)) FROM diabetes d")
	w.noFallback(t)

	plan := w.plan(t, "SELECT * FROM diabetes ORDER BY num_lab_procedures + num_medications + time_in_hospital DESC LIMIT 20")
	if plan.RowsFetched != 32 || plan.ClientBytes >= 150_000 || plan.ServerBytes == 0 || plan.Rounds == 0 || plan.Rounds > 24 {
		t.Errorf("the top 20 took %+v", plan)
	}

	columns := strings.Fields(`encounter_id patient_nbr admission_type_id discharge_disposition_id admission_source_id
		time_in_hospital num_lab_procedures num_procedures num_medications number_outpatient number_emergency
		number_inpatient number_diagnoses`)
	random := rand.New(rand.NewPCG(2, 2))
	for i := range 32 {
		var terms []string
		for _, c := range random.Perm(len(columns))[:1+i%8] {
			terms = append(terms, fmt.Sprintf("%d * %s::bigint", random.IntN(19)-9, columns[c]))
		}
		sum, k := strings.Join(terms, " + "), []int{1, 100, 1 + random.IntN(100)}[min(i, 2)]
		order := fmt.Sprintf(" FROM diabetes ORDER BY %s %s", sum, []string{"ASC", "DESC"}[random.IntN(2)])
		if i%3 == 0 {
			w.same(t, fmt.Sprint("SELECT ", sum, order, " LIMIT ", k))
		} else {
			w.same(t, fmt.Sprint("SELECT *", order, ", encounter_id LIMIT ", k))
		}
	}
}

// seeded makes a property test repeatable and quick, unless flags say otherwise.
func seeded(t *testing.T, checks int, property func(*rapid.T)) {
	given := map[string]bool{}
	flag.Visit(func(f *flag.Flag) { given[f.Name] = true })
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": fmt.Sprint(checks), "rapid.nofailfile": "true"} {
		if !given[name] {
			check(t, flag.Lookup(name).Value.Set(value))
		}
	}
	rapid.Check(t, property)
}

func TestGeneratedRankings(t *testing.T) {
	w := newTwin(t)
	w.noFallback(t)
	seeded(t, 60, func(t *rapid.T) {
		kinds := rapid.SliceOfN(rapid.SampledFrom([]string{"smallint", "integer", "bigint", "integer NOT NULL"}), 1, 5).Draw(t, "columns")
		definition := "id integer PRIMARY KEY, note text"
		for i, kind := range kinds {
			definition += fmt.Sprintf(", c%d %s", i, kind)
		}
		w.same(t, "DROP TABLE IF EXISTS g", "CREATE TABLE g ("+definition+")")

		random, id := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "data"), 0)), 0
		for _, size := range rapid.SliceOfN(rapid.SampledFrom([]int{1, 2, 15, 63, 64, 65, 200}), 0, 3).Draw(t, "runs") {
			spread := rapid.SampledFrom([]int{1, 2, 5, 300, 30000}).Draw(t, "spread")
			nulls := rapid.SampledFrom([]float64{0, 0.1, 0.9, 1}).Draw(t, "nulls")
			var rows []string
			for range size {
				id++
				row := fmt.Sprintf("%d, 'row %[1]d'", id)
				for _, kind := range kinds {
					value := int64(random.IntN(2*spread) - spread)
					switch {
					case random.Float64() < nulls && !strings.Contains(kind, "NOT"):
						row += ", NULL"
					case kind == "bigint":
						row += fmt.Sprint(", ", value<<33)
					default:
						row += fmt.Sprint(", ", value)
					}
				}
				rows = append(rows, "("+row+")")
			}
			w.same(t, "INSERT INTO g VALUES "+strings.Join(rows, ", "))
		}

		for range 4 {
			var sums, keys []string
			for range rapid.IntRange(1, 3).Draw(t, "keys") {
				sum := fmt.Sprint(rapid.IntRange(-5, 5).Draw(t, "constant"))
				for range rapid.IntRange(1, 4).Draw(t, "terms") {
					sum += fmt.Sprintf(" %s %d * c%d", rapid.SampledFrom([]string{"+", "-"}).Draw(t, "sign"),
						rapid.IntRange(-20, 20).Draw(t, "weight"), rapid.IntRange(0, len(kinds)-1).Draw(t, "column"))
				}
				sums = append(sums, sum)
				keys = append(keys, sum+rapid.SampledFrom([]string{"", " ASC", " DESC", " DESC NULLS LAST", " NULLS FIRST"}).Draw(t, "order"))
			}
			// Ties may fall any way, so select the keys alone, or settle the ties.
			list := strings.Join(sums, ", ")
			if rapid.Bool().Draw(t, "settled") {
				list, keys = "*", append(keys, "id")
			}
			sql := fmt.Sprintf("SELECT %s FROM g ORDER BY %s LIMIT %d", list, strings.Join(keys, ", "),
				rapid.SampledFrom([]int{0, 1, 5, 16, 17, 40, id, id + 1, 1000}).Draw(t, "k"))
			format := int16(rapid.IntRange(0, 1).Draw(t, "format"))
			want := extended(w.plain, sql, format)
			if want.Error != "" {
				t.Fatalf("%s fails on PostgreSQL: %s", sql, want.Error)
			}
			equal(t, sql, extended(w.blind, sql, format), want)
		}
	})
}

const numbers = `CREATE TABLE n (id integer PRIMARY KEY, a integer, b smallint NOT NULL, big bigint, label text);
	INSERT INTO n SELECT i, nullif(i * 37 % 101, 7) - 50, i * 13 % 29, (i - 150) * 60000000000000000, 'n' || i % 10
	FROM generate_series(1, 300) i`

func TestRankingForms(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers)
	w.noFallback(t)
	w.same(t,
		"SELECT id FROM n ORDER BY big LIMIT 3",
		"SELECT id FROM n ORDER BY big DESC LIMIT 3",
		"SELECT id, b AS a FROM n ORDER BY a DESC, id LIMIT 5",
		"SELECT id, b AS a FROM n ORDER BY a + 0 DESC, id LIMIT 5",
		"SELECT label, *, a - b FROM n ORDER BY 7, 2 LIMIT 5",
		"SELECT upper(label), x FROM ONLY public.n x ORDER BY -(x.a + 2) * 3, x.id LIMIT 5 OFFSET 30",
		"SELECT public.n.id FROM public.n ORDER BY public.n.b, id FETCH FIRST 4 ROWS ONLY",
		`TABLE "n" ORDER BY a - a, id LIMIT 20`,
		"SELECT id FROM n /* from */ ORDER BY 3000000000 * a, id -- by\n LIMIT 2 + 2",
	)
	equal(t, "ORDER BY", simple(w.blind, "SELECT id FROM n ORDER BY a, b ASC, id NULLS FIRST STOP AFTER 7"),
		simple(w.plain, "SELECT id FROM n ORDER BY a DESC NULLS LAST, b, id DESC LIMIT 7"))
	const withParams = "SELECT id FROM n ORDER BY $1 * a - b * $2, id LIMIT $3 OFFSET $4"
	for _, args := range [][]string{{"3", "-2", "5", "20"}, {"x", "1", "1", "1"}, {"1", "1", "-1", "0"}} {
		equal(t, withParams, extended(w.blind, withParams, pgx.BinaryFormatCode, args...), extended(w.plain, withParams, pgx.BinaryFormatCode, args...))
	}
	if got := simple(w.blind, "SELECT id FROM n LIMIT 3"); len(got.Rows) != 3 {
		t.Errorf("LIMIT without ORDER BY gave %+v", got)
	}
	for limit, want := range map[string]int64{"0": 16, "16": 16, "17": 32, "10 OFFSET 30": 64, "1000": 300} {
		if got := w.plan(t, "SELECT * FROM n ORDER BY a LIMIT "+limit).RowsFetched; got != want {
			t.Errorf("LIMIT %s fetched %d rows, want %d", limit, got, want)
		}
	}
}

func TestWhatIsNotNarrowed(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers)
	statements := map[string]string{
		"SELECT DISTINCT b FROM n ORDER BY b LIMIT 20":                                                                 "DISTINCT",
		"SELECT b, count(*) FROM n GROUP BY b ORDER BY b LIMIT 5":                                                      "GROUP BY",
		"SELECT label, a FROM n GROUP BY id ORDER BY id LIMIT 5":                                                       "GROUP BY",
		"SELECT id, count(*) OVER () FROM n ORDER BY id LIMIT 5":                                                       "count",
		"SELECT stddev(a) FROM n ORDER BY 1 LIMIT 1":                                                                   "stddev",
		"SELECT (SELECT sum(a)) FROM n LIMIT 1":                                                                        "sum",
		"SELECT count(DISTINCT a) FROM n":                                                                              "count",
		"SELECT id, generate_series(100, id) FROM n ORDER BY id LIMIT 1":                                               "generate_series",
		"SELECT id, random() < 2 FROM n ORDER BY id LIMIT 1":                                                           "volatile",
		"SELECT id FROM n WHERE a < 99 + random() ORDER BY id LIMIT 1":                                                 "WHERE",
		"SELECT id FROM n WHERE label LIKE '%7' ORDER BY a, id LIMIT 1":                                                "WHERE",
		"SELECT id FROM n WHERE label > 'n5' ORDER BY a, id LIMIT 1":                                                   "label",
		"SELECT id, (SELECT stddev(a) FROM n) FROM n ORDER BY id LIMIT 2":                                              "stddev",
		"SELECT id, (SELECT y.id FROM n y WHERE y.a > x.a ORDER BY y.id LIMIT 1) AS next FROM n x ORDER BY id LIMIT 2": "WHERE",
		"SELECT id FROM n ORDER BY a * b * b, id LIMIT 5":                                                              "sort key 1",
		"SELECT id FROM n ORDER BY a || 'x', id LIMIT 5":                                                               "sort key 1",
		"SELECT a::text FROM n ORDER BY a LIMIT 5":                                                                     "sort key 1",
		"SELECT id FROM n ORDER BY label, id LIMIT 5":                                                                  "label",
		"SELECT x.id FROM n x FULL JOIN n y ON x.a = y.b ORDER BY x.id, y.id LIMIT 5":                                  "FROM",
		"SELECT id FROM n ORDER BY id":                                                                                 "LIMIT",
		"SELECT id FROM n ORDER BY id LIMIT ALL OFFSET 290":                                                            "LIMIT",
		"SELECT id FROM n UNION SELECT a FROM n ORDER BY 1 LIMIT 5":                                                    "LIMIT",
		"SELECT * FROM (SELECT DISTINCT b FROM n) q ORDER BY b LIMIT 20":                                               "DISTINCT",
		"WITH n AS (SELECT id + 1 AS id FROM n) SELECT id, (SELECT sum(id) FROM n) FROM n ORDER BY id LIMIT 1":         "LIMIT",
		"WITH x AS (TABLE n), n AS (SELECT 1) SELECT count(*) FROM x, n":                                               "LIMIT",
		"SELECT count(*) FROM n TABLESAMPLE BERNOULLI (100)":                                                           "FROM",
		`SELECT sum(y.a) FROM (WITH n AS (SELECT 1) TABLE n) x, ONLY (n), public.U&"\006e" * y`:                        "FROM",
	}
	for sql, reason := range statements {
		w.same(t, sql)
		if plan := w.plan(t, sql); plan.Method != "fallback" || !strings.Contains(plan.Reason, reason) || plan.RowsFetched < 300 {
			t.Errorf("%s: %+v", sql, plan)
		}
	}
	w.noFallback(t)
	for sql, reason := range statements {
		if err := fails(w.blind, sql); !sqlerr.Is(err, sqlerr.FeatureNotSupported) || !strings.Contains(err.Error(), reason) {
			t.Errorf("%s with the fallback off: %v", sql, err)
		}
	}
}

func TestExplainAndSettings(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers)
	w.noFallback(t)
	const top = "SELECT * FROM n ORDER BY 3 * a - b DESC LIMIT 5"
	text := strings.Join(simple(w.blind, "EXPLAIN "+top).Rows, "\n")
	for _, want := range []string{"Method: scan", "k' = 16", "+3*", "-1*", "10 bits", "S1 Learns", "S2 Learns"} {
		if !strings.Contains(text, want) {
			t.Errorf("EXPLAIN lacks %q:\n%s", want, text)
		}
	}
	if text := strings.Join(simple(w.blind, "EXPLAIN SELECT DISTINCT a FROM n").Rows, "\n"); !strings.Contains(text, "Method: fallback") {
		t.Errorf("EXPLAIN with the fallback off gave\n%s", text)
	}

	w.refused(t, sqlerr.InvalidParameterValue, "SET blindrank.fallback = maybe", "SET blindrank.method = quick")
	w.refused(t, sqlerr.UndefinedObject, "SET blindrank.fallbak = on")
	w.refused(t, sqlerr.FeatureNotSupported, "SET blindrank.method = full; "+top, "SET blindrank.method = scan; SELECT * FROM n ORDER BY a * b * b LIMIT 1")
	execute(t, w.blind, "BEGIN; SET LOCAL blindrank.fallback = on; SELECT DISTINCT a FROM n; COMMIT")
	w.refused(t, sqlerr.FeatureNotSupported, "SELECT DISTINCT a FROM n")
	execute(t, w.blind, "RESET ALL")
	if got := simple(w.blind, "SHOW blindrank.fallback").Rows; got[0] != `"on"` {
		t.Errorf("the default is %v", got)
	}
	wantState(t, fails(connect(t, w.blindURL+"?options=-c%20blindrank.fallback%3Doff"), "SELECT DISTINCT a FROM n"), sqlerr.FeatureNotSupported)
}
