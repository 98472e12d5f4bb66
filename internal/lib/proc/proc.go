// Package proc reads what Linux tells of processes, for load tests and tests. It returns no
// errors: a process that cannot be read has no usage, and on other systems none can be.
package proc

import (
	"time"

	"github.com/prometheus/procfs"
)

func stat(pid int) (procfs.ProcStat, error) {
	p, err := procfs.NewProc(pid)
	if err != nil {
		return procfs.ProcStat{}, err
	}
	return p.Stat()
}

// Family returns pid and its descendants.
func Family(pid int) []int {
	children := map[int][]int{}
	all, _ := procfs.AllProcs()
	for _, p := range all {
		if s, err := p.Stat(); err == nil {
			children[s.PPID] = append(children[s.PPID], p.PID)
		}
	}
	family := []int{pid}
	for i := 0; i < len(family); i++ {
		family = append(family, children[family[i]]...)
	}
	return family
}

// Alive reports whether a process exists and is no zombie.
func Alive(pid int) bool {
	s, err := stat(pid)
	return err == nil && s.State != "Z"
}

// Usage is the CPU time that has been used so far, and the resident memory now.
type Usage struct {
	CPU   time.Duration
	Bytes int64
}

// tick is the unit of the CPU times in /proc, which Linux fixes at a hundredth of a second.
const tick = 10 * time.Millisecond

// Of returns the usage of one process.
func Of(pid int) Usage {
	s, _ := stat(pid)
	return Usage{CPU: time.Duration(s.UTime+s.STime) * tick, Bytes: int64(s.ResidentMemory())}
}

// OfFamily returns the usage of a process and its descendants, living and
// dead. Memory that they share counts once.
func OfFamily(pid int) (u Usage) {
	for _, member := range Family(pid) {
		s, _ := stat(member)
		u.CPU += time.Duration(int(s.UTime+s.STime)+s.CUTime+s.CSTime) * tick
		if p, err := procfs.NewProc(member); err == nil {
			memory, _ := p.ProcSMapsRollup()
			u.Bytes += int64(memory.Pss)
		}
	}
	return u
}

// Processor names the machine's CPU.
func Processor() string {
	fs, err := procfs.NewDefaultFS()
	if err != nil {
		return "unknown"
	}
	cpus, err := fs.CPUInfo()
	if err != nil || len(cpus) == 0 {
		return "unknown"
	}
	return cpus[0].ModelName
}
