package bench

import "context"

// generatedVisits stands in for the diabetes table, with its size and ranges.
const generatedVisits = `
CREATE TABLE diabetes (
	encounter_id integer PRIMARY KEY, patient_nbr integer NOT NULL, time_in_hospital integer NOT NULL,
	num_lab_procedures integer NOT NULL, num_medications integer NOT NULL, notes text);
SELECT setseed(0);
INSERT INTO diabetes SELECT 4000 * i, random() * 189000000, 1 + random() * 13, 1 + random() * 131, 1 + random() * 80,
	repeat(md5(i::text), 5) FROM generate_series(1, 101766) AS i`

// Scan measures the top 20 of the diabetes table by sums of three columns.
func Scan(ctx context.Context, config Config) error {
	return withRig(ctx, config, func(r *rig) (err error) {
		if r.Data != "" {
			r.printf("diabetes, 101,766 rows")
			err = r.load(ctx, "diabetes")
		} else {
			r.printf("A generated table with the size and ranges of diabetes (--data gives the real one)")
			err = r.exec(ctx, generatedVisits, "VACUUM ANALYZE diabetes")
		}
		if err != nil {
			return err
		}
		r.printf(". Top 20; median of %d runs back to back, OT generation included.\n\n", r.Repeat)
		r.compareHeader("sum of three columns", "method", "select")
		for _, score := range []struct{ name, sum string }{
			{"narrow", "time_in_hospital + num_lab_procedures + num_medications"},
			{"weighted", "5 * time_in_hospital + num_lab_procedures + 2 * num_medications"},
			{"wide", "patient_nbr + num_lab_procedures + num_medications"},
		} {
			from := " FROM diabetes ORDER BY " + score.sum + " DESC LIMIT 20"
			if err := r.agree(ctx, "SELECT "+score.sum+from); err != nil {
				return err
			}
			for _, variant := range [][2]string{{"scan", "*"}, {"scan", "encounter_id"}, {"auto", "encounter_id"}} {
				r.printf("| %s | %s | `%s` ", score.name, variant[0], variant[1])
				if _, err := r.blind.Exec(ctx, "SET blindrank.method = "+variant[0]); err != nil {
					return err
				}
				if _, err := r.compare(ctx, "SELECT "+variant[1]+from); err != nil {
					return err
				}
			}
		}
		return nil
	})
}
