package bench

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// A chart is some lines on logarithmic axes.
type chart struct {
	title, xLabel string
	xs            []int
	lines         []line
}

type line struct {
	name string
	ys   []float64
}

const (
	chartWidth, chartHeight = 300, 230
	left, right, top, below = 52, 24, 30, 42
)

var (
	contenders = []string{"blindrank", "plaintext", "download"}
	colours    = map[string]string{"blindrank": "#0b62a4", "plaintext": "#555555", "download": "#c85200"}
)

// A measure is what a chart shows.
type measure struct {
	title string
	of    func(point) []float64 // for each of the contenders; 0 for none
}

var measures = []measure{
	{"time, ms", func(p point) []float64 {
		return []float64{milliseconds(p.blind), milliseconds(p.plain), milliseconds(p.download)}
	}},
	{"MB: S1–S2, or downloaded", func(p point) []float64 { return []float64{float64(p.bytes) / 1e6, 0, float64(4*p.n*p.m) / 1e6} }},
	{"flights", func(p point) []float64 { return []float64{float64(p.rounds), 0, 0} }},
}

// charts has a chart of each measure against each of n, m and k.
func charts(s series) (all []chart) {
	for _, measure := range measures {
		all = append(all,
			measure.chart("n", s.byN, func(p point) int { return p.n }),
			measure.chart("m", s.byM, func(p point) int { return p.m }),
			measure.chart("k", s.byK, func(p point) int { return p.k }))
	}
	return slices.DeleteFunc(all, func(c chart) bool { return len(c.lines) == 0 })
}

// chart has a line for each contender that the measure applies to.
func (m measure) chart(xLabel string, points []point, x func(point) int) chart {
	c := chart{title: m.title, xLabel: xLabel}
	points = slices.SortedFunc(slices.Values(points), func(a, b point) int { return x(a) - x(b) })
	for _, p := range points {
		c.xs = append(c.xs, x(p))
	}
	for i, who := range contenders {
		l := line{name: who}
		for _, p := range points {
			l.ys = append(l.ys, m.of(p)[i])
		}
		if len(l.ys) > 0 && slices.Min(l.ys) > 0 {
			c.lines = append(c.lines, l)
		}
	}
	return c
}

// plot draws charts in a grid of three columns.
func plot(charts []chart) string {
	var svg strings.Builder
	height := (len(charts)+2)/3*chartHeight + 24
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="11">`+"\n", 3*chartWidth, height)
	svg.WriteString(`<rect width="100%" height="100%" fill="white"/>` + "\n")
	for i, name := range contenders {
		fmt.Fprintf(&svg, `<text x="%d" y="16" fill="%s" font-size="13">● %s</text>`+"\n", left+110*i, colours[name], name)
	}
	for i, c := range charts {
		fmt.Fprintf(&svg, `<g transform="translate(%d %d)">`+"\n", i%3*chartWidth, 24+i/3*chartHeight)
		c.draw(&svg)
		svg.WriteString("</g>\n")
	}
	return svg.String() + "</svg>\n"
}

func (c *chart) draw(svg *strings.Builder) {
	var all []float64
	for _, l := range c.lines {
		all = append(all, l.ys...)
	}
	low, high := math.Floor(math.Log10(slices.Min(all))), math.Floor(math.Log10(slices.Max(all)))+1
	first, last := math.Log(float64(c.xs[0])), math.Log(float64(c.xs[len(c.xs)-1]))
	x := func(v int) float64 {
		return left + (math.Log(float64(v))-first)/max(last-first, 1e-9)*(chartWidth-left-right)
	}
	y := func(v float64) float64 {
		return chartHeight - below - (math.Log10(v)-low)/(high-low)*(chartHeight-below-top)
	}

	fmt.Fprintf(svg, `<text x="%d" y="18" font-weight="bold">%s</text>`+"\n", left, c.title)
	fmt.Fprintf(svg, `<text x="%d" y="%d" text-anchor="middle">%s</text>`+"\n", (chartWidth+left-right)/2, chartHeight-10, c.xLabel)
	for power := low; power <= high; power++ {
		v := math.Pow(10, power)
		fmt.Fprintf(svg, `<path d="M%d %.1fH%d" stroke="#dddddd"/><text x="%d" y="%.1f" text-anchor="end">%g</text>`+"\n",
			left, y(v), chartWidth-right, left-6, y(v)+4, v)
	}
	for _, v := range c.xs {
		fmt.Fprintf(svg, `<text x="%.1f" y="%d" text-anchor="middle">%d</text>`+"\n", x(v), chartHeight-below+15, v)
	}
	for _, l := range c.lines {
		var points []string
		for i, v := range l.ys {
			points = append(points, fmt.Sprintf("%.1f,%.1f", x(c.xs[i]), y(v)))
			fmt.Fprintf(svg, `<circle cx="%.1f" cy="%.1f" r="2.5" fill="%s"/>`, x(c.xs[i]), y(v), colours[l.name])
		}
		fmt.Fprintf(svg, `<polyline points="%s" fill="none" stroke="%s" stroke-width="1.5"/>`+"\n", strings.Join(points, " "), colours[l.name])
	}
}
