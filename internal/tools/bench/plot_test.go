package bench

import (
	"encoding/xml"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"
)

func timedPoint(n int, blind time.Duration) point {
	return point{shape: shape{m: 2, k: 20}, n: n, blind: blind, plain: time.Second, download: time.Second, bytes: 3e6, rounds: 300}
}

func TestChartsShowOnlyWhatWasMeasured(t *testing.T) {
	got := charts(series{byN: []point{timedPoint(1_000_000, 80*time.Millisecond), timedPoint(250_000, 20*time.Millisecond)}})
	xs := []int{250_000, 1_000_000}
	want := []chart{
		{"time, ms", "n", xs, []line{{"blindrank", []float64{20, 80}}, {"plaintext", []float64{1000, 1000}}, {"download", []float64{1000, 1000}}}},
		{"MB: S1–S2, or downloaded", "n", xs, []line{{"blindrank", []float64{3, 3}}, {"download", []float64{2, 8}}}},
		{"flights", "n", xs, []line{{"blindrank", []float64{300, 300}}}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf(" got: %v\nwant: %v", got, want)
	}
}

type dot struct {
	X float64 `xml:"cx,attr"`
	Y float64 `xml:"cy,attr"`
}

// dots draws one line, and returns its dots, which must be inside the axes.
func dots(t *testing.T, xs []int, ys ...float64) []dot {
	var svg struct {
		Dots []dot `xml:"g>circle"`
	}
	text := plot([]chart{{xs: xs, lines: []line{{"blindrank", ys}}}})
	check(t, xml.NewDecoder(strings.NewReader(text)).Decode(&svg))
	if len(svg.Dots) != len(xs) {
		t.Fatalf("there are %d dots in\n%s", len(svg.Dots), text)
	}
	for _, d := range svg.Dots {
		inside := d.X >= left && d.X <= chartWidth-right && d.Y >= top && d.Y <= chartHeight-below
		if !inside {
			t.Errorf("%v is outside the axes", d)
		}
	}
	return svg.Dots
}

func TestAxesAreLogarithmic(t *testing.T) {
	d := dots(t, []int{2, 20, 200}, 0.5, 15, 450)
	even := func(a, b, c float64) bool { return a < b && math.Abs((b-a)-(c-b)) < 0.3 }
	if !even(d[0].X, d[1].X, d[2].X) || !even(d[2].Y, d[1].Y, d[0].Y) {
		t.Errorf("equal ratios are not equal steps, rightwards and up: %v", d)
	}
}

func TestOnePointCanBeDrawn(t *testing.T) { dots(t, []int{100}, 10) }
