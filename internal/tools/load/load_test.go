package load

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func save(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "sample.csv")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// read returns a file's columns and its rows in COPY's format, with | for tabs
// and / between lines.
func read(t *testing.T, content string, options Options) (string, error) {
	t.Helper()
	table, err := Survey(t.Context(), save(t, content), options)
	if err != nil {
		return "", err
	}
	return written(t, table)
}

func written(t *testing.T, table *Table) (string, error) {
	var columns []string
	for _, c := range table.Columns {
		columns = append(columns, c.Name+" "+c.Type.String())
	}
	out := bytes.NewBufferString(strings.Join(columns, ", ") + "\n")
	err := table.WriteRows(t.Context(), out)
	return strings.NewReplacer("\t", "|", "\n", " / ").Replace(strings.TrimSuffix(out.String(), "\n")), err
}

func zipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return out.String()
}

const plain = "name,score\nZoë,1234.5\nAl,-2\n"

// wide spells plain with some zero bytes before and after each character.
func wide(before, after int) string {
	var out []byte
	for _, r := range plain {
		out = append(append(append(out, make([]byte, before)...), byte(r)), make([]byte, after)...)
	}
	return string(out)
}

func TestWaysToSaveOneTable(t *testing.T) {
	for name, content := range map[string]string{
		"plain":              plain,
		"UTF-8 mark":         "\xef\xbb\xbf" + plain,
		"UTF-16LE":           "\xff\xfe" + wide(0, 1),
		"UTF-16BE":           "\xfe\xff" + wide(1, 0),
		"UTF-16LE, no mark":  wide(0, 1),
		"UTF-16BE, no mark":  wide(1, 0),
		"UTF-32LE":           "\xff\xfe\x00\x00" + wide(0, 3),
		"gzip":               zipped("\xef\xbb\xbf" + plain),
		"CRLF":               strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":                 strings.ReplaceAll(plain, "\n", "\r"),
		"no last line end":   strings.TrimSpace(plain),
		"tabs":               strings.ReplaceAll(plain, ",", "\t"),
		"pipes":              strings.ReplaceAll(plain, ",", "|"),
		"sep= line":          "sep=:\n" + strings.ReplaceAll(plain, ",", ":"),
		"sep= line, capital": "SEP=X\n" + strings.ReplaceAll(plain, ",", "X"),
		"sep= line with tab": "sep=\t\n" + strings.ReplaceAll(plain, ",", "\t"),
		"decimal comma":      "name;score\nZoë;1.234,5\nAl;-2\n",
		"thousands":          "name,score\nZoë,\"1,234.5\"\nAl,−2\n",
		"spaces":             " Name , SCORE \n Zoë , 1234.5\n \"Al\" , -2 \n",
		"title":              "Scores\n\n" + plain,
		"padded title":       "Scores,\n,\n" + plain,
		"empty rows":         "name,score\n\nZoë,1234.5\n,\n  \nAl,-2\n,\n\n",
		"empty last column":  strings.ReplaceAll(plain, "\n", ",\n"),
		"rows end in commas": "name,score\nZoë,1234.5,\nAl,-2,\n",
	} {
		got, err := read(t, content, Options{})
		if want := "name text, score numeric / Zoë|1234.5 / Al|-2"; err != nil || got != want {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestValues(t *testing.T) {
	for content, want := range map[string]string{
		"a,b,c\n1,2147483648,9223372036854775808\n-2,3,4": "a integer, b bigint, c numeric / 1|2147483648|9223372036854775808 / -2|3|4",
		"zip,phone,ip\n10001,+15551234567,10.20.30.100\n00501,5,10.20.30.101": "zip text, phone text, ip text / " +
			"10001|+15551234567|10.20.30.100 / 00501|5|10.20.30.101",
		"n\n1e3\n.5\n(7.25)\n3.5-\n1'000\n1\u00a0000\nNaN\n-inf": "n numeric / 1e3 / .5 / -7.25 / -3.5 / 1000 / 1000 / NaN / -Infinity",
		"a,b\n1.234,\"12,34,567\"":                               "a numeric, b integer / 1.234|1234567",
		"a;b\n1.234;0,5":                                         "a integer, b numeric / 1234|0.5",
		"a;b\n1.234;0.5":                                         "a numeric, b numeric / 1.234|0.5",
		"ok,sex\nTRUE,F\nno,F":                                   "ok boolean, sex text / t|F / f|F",
		"land,n\nNA,NA\nDE,1\n,#N/A\n\"\",\"\"\nFR,\"\"":         `land text, n integer / NA|\N / DE|1 / \N|\N / FR|\N`,
		"a,b\n\"\",1\n\" x \",2\n5\" nail,3":                     `a text, b integer / |1 /  x |2 / 5" nail|3`,
		"a,b\n\"x,\"\"y\"\"\r\n\t\\.\",1":                        `a text, b integer / x,"y"\r\n\t\\.|1`,
		"d\n2024-01-31\n2024/2/1\n3 Feb 2024\n04.02.2024":        "d date / 2024-01-31 / 2024-02-01 / 2024-02-03 / 2024-02-04",
		"d\n01/02/2024\n13/02/2024":                              "d date / 2024-02-01 / 2024-02-13",
		"d,e\n01/02/2024,1/31/2024":                              "d date, e date / 2024-01-02|2024-01-31",
		"d,n\n2024-02-30,1\n2024-02-28,2":                        "d text, n integer / 2024-02-30|1 / 2024-02-28|2",
		"t\n2024-01-31\n2024-01-31T09:05:01.25\n1/31/2024 12:30 AM": "t timestamp / " +
			"2024-01-31 / 2024-01-31 09:05:01.25 / 2024-01-31 00:30:00",
		"t\n2024-01-31T09:05Z\n2024-01-31 09:05:00-0330": "t timestamptz / 2024-01-31 09:05:00+00 / 2024-01-31 09:05:00-0330",
		",Unit Price (€),a,A,xmin\n0,1,2,3,4":            "column_1 integer, unit_price integer, a integer, a_2 integer, xmin_2 integer / 0|1|2|3|4",
		"name\nAl\nBo\nSmith, Jo":                        "name text / Al / Bo / Smith, Jo",
		"a,b":                                            "a text, b text",
		"a,b\n\"2,4\",\"1.234,5\"":                       "a numeric, b numeric / 2.4|1234.5",
		"a,b\n\"2,4\",x\n\"3,05\",y":                     "a numeric, b text / 2.4|x / 3.05|y",
		"a\tb\n2,4\t0,5":                                 "a numeric, b numeric / 2.4|0.5",
		"[id],[a b]\n1,2":                                "id integer, a_b integer / 1|2",
		"[2024]\nPAR1,BZh1\n1,2":                         "par1 integer, bzh1 integer / 1|2",
		// The type comes from every row, not from a sample.
		"n\n" + strings.Repeat("1\n", 999) + "0.5": "n numeric" + strings.Repeat(" / 1", 999) + " / 0.5",
	} {
		if got, err := read(t, content, Options{}); err != nil || got != want {
			t.Errorf("%.80q\n got: %.200s, %v\nwant: %.200s", content, got, err, want)
		}
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got %v, want an error with %s", err, part)
		}
	}
}

// TestAmbiguity checks that each doubt names its place and an option, and that
// the option settles it.
func TestAmbiguity(t *testing.T) {
	for _, c := range []struct {
		content, place, option string
		options                Options
		want                   string
	}{
		{"a\nx\nZo\xeb", `line 3: "Zo\xeb"`, "--encoding", Options{Encoding: "cp1252"}, "a text / x / Zoë"},
		{"a\n\xc4\xe0", `line 2: "\xc4\xe0"`, "--encoding", Options{Encoding: "windows-1251"}, "a text / Да"},
		{"a\n\x95\x5c", `line 2: "\x95\\"`, "--encoding", Options{Encoding: "cp932"}, "a text / 表"},
		{"a;b\nx;7\ny;1.234", `line 3: "1.234"`, "--decimal comma", Options{Decimal: "comma"}, "a text, b integer / x|7 / y|1234"},
		{"a,b\nx,\"1,234\"", `line 2: "1,234"`, "--decimal point", Options{Decimal: "point"}, "a text, b integer / x|1234"},
		{"a,b\nx,6\ny,\"2,4\"", `line 3: "2,4"`, "--type b=text", Options{Types: []string{"b=text"}}, "a text, b text / x|6 / y|2,4"},
		{"a,b\nx,\"0,1\"", `line 2: "0,1"`, "--decimal comma", Options{Decimal: "comma"}, "a text, b numeric / x|0.1"},
		{"a\tb\nx\t10,12", `line 2: "10,12"`, "--decimal comma", Options{Decimal: "comma"}, "a text, b numeric / x|10.12"},
		{"a;b\n0.5;2,4", `line 2: "2,4"`, "--type b=numeric", Options{Types: []string{"b=numeric"}}, "a numeric, b numeric / 0.5|2.4"},
		{"a,b\nx,$12.000", `line 2: "$12.000"`, "--decimal comma", Options{Decimal: "comma"}, "a text, b numeric / x|12000"},
		{"a,b\nx,\"€1,659\"", `line 2: "€1,659"`, "--decimal point", Options{Decimal: "point"}, "a text, b numeric / x|1659"},
		{"t\n1:02:10\n9:58", `line 3: "9:58"`, "--type t=time", Options{Types: []string{"t=time"}}, "t time / 01:02:10 / 09:58:00"},
		{"{\"a\":1}", "JSON", "--separator none --no-header", Options{Separator: "none", NoHeader: true}, `column_1 text / {"a":1}`},
		{"d\n01/01/2024\n01/02/2024", `line 3: "01/02/2024"`, "--dates dmy", Options{Dates: "dmy"}, "d date / 2024-01-01 / 2024-02-01"},
		{"d\n01/02/2024", `line 2: "01/02/2024"`, "--dates mdy", Options{Dates: "mdy"}, "d date / 2024-01-02"},
		{"d\n1/31/99", `line 2: "1/31/99"`, "--dates mdy", Options{Dates: "mdy"}, "d date / 1999-01-31"},
		{"t\n2024-01-01 10:00Z\n2024-01-01 11:00", `line 3: "2024-01-01 11:00"`, "--time-zone", Options{TimeZone: "UTC"},
			"t timestamptz / 2024-01-01 10:00:00+00 / 2024-01-01 11:00:00"},
		{"a;b,c\nx;1,5", `line 1: "a"`, "--separator semicolon", Options{Separator: "semicolon"}, "a text, b_c numeric / x|1.5"},
		{"x,1\ny,2", `line 1: "1"`, "--no-header", Options{NoHeader: true}, "column_1 text, column_2 integer / x|1 / y|2"},
		{"land,2024\nx,2", `line 1: "2024"`, "--header 1", Options{Header: 1}, "land text, 2024 integer / x|2"},
		{"By,Al\na,b,c\n1,2,3\n4,5,6", `line 1: "By"`, "--header", Options{Header: 2}, "a integer, b integer, c integer / 1|2|3 / 4|5|6"},
		{"a,w\n,kg\nx,1\ny,2", `line 2: "kg"`, "--skip 2", Options{Skip: []int{2}}, "a text, w integer / x|1 / y|2"},
		{"a,n\n\"x\ny\",1\nTotal,1", `line 4: "Total"`, "--skip 4", Options{Skip: []int{4}}, `a text, n integer / x\ny|1`},
		{"a,n\nx,1\nTotal,1", `line 3: "Total"`, "--all-rows", Options{AllRows: true}, "a text, n integer / x|1 / Total|1"},
		{"a,n\r\nx,1\r\ny\r\n", `line 3: "y"`, "--all-rows", Options{AllRows: true}, `a text, n integer / x|1 / y|\N`},
		{"a,n\nx,1\ny,2,3", `line 3: "3"`, "--skip 3", Options{Skip: []int{3}}, "a text, n integer / x|1"},
	} {
		_, err := read(t, c.content, Options{})
		wantError(t, err, c.place, c.option)
		if got, err := read(t, c.content, c.options); err != nil || got != c.want {
			t.Errorf("%q with %s: got %q, %v", c.content, c.option, got, err)
		}
	}
}

func TestOverrides(t *testing.T) {
	const content = "Zip Code,n,land,id\n007,1,NA,1\n008,oops,DE,2\n"
	table, err := Survey(t.Context(), save(t, content), Options{})
	if err != nil {
		t.Fatal(err)
	}
	if notes := strings.Join(table.Notes, "\n"); !strings.Contains(notes, `line 3: "oops"`) || !strings.Contains(notes, `line 2: "NA"`) {
		t.Errorf("the notes do not explain the text columns: %s", notes)
	}
	got, err := read(t, content, Options{KeepNames: true, Null: []string{"oops", "NA"}, Types: []string{"Zip Code=bigint", "id=text"}})
	if want := `Zip Code bigint, n integer, land text, id text / 007|1|\N|1 / 008|\N|DE|2`; err != nil || got != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestBadInput(t *testing.T) {
	if testing.Short() {
		t.Skip("takes a second or more")
	}
	whole := zipped("a,b\n" + strings.Repeat("1,2\n", 5000))
	for _, c := range []struct {
		content string
		options Options
		want    string
	}{
		{"\n\n", Options{}, "the file is empty"},
		{"PK\x03\x04", Options{}, "workbook"},
		{"BZh91AY&SY\x00", Options{}, "bzip2 -dc FILE | blindrank load -"},
		{"\xfd7zXZ\x00\x00", Options{}, "compressed with xz"},
		{"\x28\xb5\x2f\xfd\x24", Options{Separator: "comma"}, "compressed with zstd"},
		{"\x04\x22\x4d\x18d", Options{}, "compressed with lz4"},
		{zipped(whole), Options{}, "gzip a second time"},
		{zipped("a.csv" + strings.Repeat("\x00", 252) + "ustar  \x00"), Options{}, "tar archive"},
		{"PAR1\x15\x04", Options{}, "Parquet"},
		{"{\"n\":1}\n{\"n\":", Options{}, "this is JSON"},
		{zipped("\xef\xbb\xbf[\r\n  {\r\n    \"n\": 1 }]"), Options{}, "this is JSON"},
		{"[\"a\", 1]\n[\"b\", 2]\n", Options{}, "this is JSON"},
		{"[" + strings.Repeat("[1, 2],\n", 999) + "[3, 4]]", Options{}, "this is JSON"},
		{"<?xml version=\"1.0\"?>\n<a/>", Options{}, "XML"},
		{"a\n$1\n€2", Options{Types: []string{"a=numeric"}}, "different units"},
		{"a,b\n1.500,x", Options{Types: []string{"a=integer"}}, `"1.500" does not fit`},
		{whole[:len(whole)-4], Options{}, "cut short"},
		{"a,b\n1,\"x\n2,y\n", Options{}, `line 2: "x\n2,y\n" opens a quote`},
		{"a,b\n1,2\n1,\"" + strings.Repeat("x", maxRecord), Options{Separator: ","}, "opens a quote"},
		{"a,b\n1,2\n1,\"x\"y\n", Options{}, `line 3: "x" goes on`},
		{"name,b\n1,x\x00\n", Options{}, "NUL"},
		{"a\n\x81 ", Options{Encoding: "shift_jis"}, "mean nothing in this encoding"},
		{strings.Repeat("a,", maxColumns) + "a", Options{}, "1601 columns"},
		{"a\n1\n2.5", Options{Types: []string{"a=integer"}}, `line 3: "2.5" does not fit`},
		{"a\nx", Options{Types: []string{"a=date"}}, `line 2: "x" does not fit`},
		{"a\n1", Options{Types: []string{"a=int); DROP TABLE t"}}, "one of text, boolean"},
		{"a\n1", Options{Types: []string{"b=text"}}, `no column "b"`},
		{"a\n1", Options{Encoding: "klingon"}, "--encoding"},
		{"a\n1", Options{Separator: "ab"}, "--separator"},
		{"a\n1", Options{Decimal: "dot"}, "--decimal"},
		{"a\n1", Options{Dates: "ymd"}, "--dates"},
		{"a\n1", Options{Header: 9}, "--header 9"},
		{"a\n1", Options{Table: strings.Repeat("t", 64)}, "longer than 63"},
	} {
		_, err := read(t, c.content, c.options)
		wantError(t, err, c.want)
	}
}

func TestUnitsAndTimesOfDay(t *testing.T) {
	for _, c := range []struct{ content, want, note string }{
		{"p\n7.5%\n100 %\n-3%\n0\nNA", `p numeric / 7.5 / 100 / -3 / 0 / \N`, `percentages, loaded without the sign: line 2: "7.5%" is 7.5`},
		{"a,p\nx,\"7,5%\"", "a text, p numeric / x|7.5", "percentages"},
		{"a,m\nx,\"$12,000\"\ny,$5", "a text, m numeric / x|12000 / y|5", "amounts in $"},
		{"m\n-£5\n£-6.50\n(£7)\n£ (8.25)\n9", "m numeric / -5 / -6.50 / -7 / -8.25 / 9", "amounts in £"},
		{"a;m\nx;1.234,50\u00a0€\ny;2 000 €\nz;(3 €)", "a text, m numeric / x|1234.50 / y|2000 / z|-3", "amounts in €"},
		{"m\nCHF 1'200.50\n3 CHF", "m numeric / 1200.50 / 3", "amounts in CHF"},
		{"m\n$5\n€5", "m text / $5 / €5", `line 2: "$5" and line 3: "€5" are in different units`},
		{"p\n0.5\n20%", "p text / 0.5 / 20%", "different units"},
		{"a\nTOP 10\n$\n5%%", "a text / TOP 10 / $ / 5%%", ""},
		{"t\n9:05:00\n23:59:59.5\n12:15 am", "t time / 09:05:00 / 23:59:59.5 / 00:15:00", `times of day: line 2: "9:05:00" is 09:05:00`},
		{"t\n8:30\n24:00", "t time / 08:30:00 / 24:00:00", "times of day"},
		{"t\n23:00:00\n26:10:00", "t text / 23:00:00 / 26:10:00", `because of line 3: "26:10:00"`},
	} {
		table, err := Survey(t.Context(), save(t, c.content), Options{})
		if err != nil {
			t.Errorf("%q: %v", c.content, err)
			continue
		}
		got, err := written(t, table)
		notes := strings.Join(table.Notes, "\n")
		if err != nil || got != c.want || !strings.Contains(notes, c.note) || c.note == "" && notes != "" {
			t.Errorf("%q: got %q, %v, with the notes %s", c.content, got, err, notes)
		}
	}
}

func TestStreams(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	go func() { _ = os.WriteFile(pipe, []byte(plain), 0o600) }()
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	for _, path := range []string{"-", pipe} {
		_, err := Survey(t.Context(), path, Options{})
		wantError(t, err, "--table")
		table, err := Survey(t.Context(), path, Options{Table: "t", Stdin: strings.NewReader(plain)})
		if err != nil {
			t.Fatal(err)
		}
		if got, err := written(t, table); err != nil || got != "name text, score numeric / Zoë|1234.5 / Al|-2" {
			t.Errorf("%s: got %q, %v", path, got, err)
		}
		onDisk, _ := io.ReadAll(io.NewSectionReader(table.file.copy, 0, 99))
		if left, _ := os.ReadDir(scratch); len(left) > 0 || len(onDisk) != len(plain) || bytes.Contains(onDisk, []byte("score")) {
			t.Errorf("%s: the copy is %q, and the directory has %v", path, onDisk, left)
		}
		table.Close()
	}

	stalled, writer := io.Pipe()
	defer func() { _ = writer.Close() }()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := Survey(ctx, "-", Options{Table: "t", Stdin: stalled})
	wantError(t, err, "standard input", "canceled")
}

func TestProgressCountsTheWholeFile(t *testing.T) {
	var bar bytes.Buffer
	if _, err := read(t, zipped("a\n1\n"), Options{Progress: &bar}); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"reading 100%", "loading 100%"} {
		if !strings.Contains(bar.String(), want) {
			t.Errorf("no %q in %q", want, bar.String())
		}
	}
}
