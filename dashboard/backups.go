package dashboard

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/dashboard/backup"
)

func init() {
	extend(extension{routes: func(s *server, router gin.IRouter) {
		backups := router.Group(apiPrefix + "/backups")
		backups.GET("", answer(http.StatusOK, func(*gin.Context) ([]api.Backup, error) { return s.backups.List() }))
		backups.POST("", answer(http.StatusCreated, s.postBackup))
		backups.GET("/:id", s.downloadBackup)
		backups.DELETE("/:id", perform(s.deleteBackup))
	}})
}

func (s *server) postBackup(c *gin.Context) (api.Backup, error) {
	if plan := s.newestPlan(c.Request.Context()); plan.Active() && plan.State != api.PlanPaused {
		return api.Backup{}, api.Errorf(api.Conflict, "plan %d is changing the cluster: wait for it, or pause it", plan.ID)
	}
	look := func(ctx context.Context) api.Cluster { return s.observer.Look(ctx).Cluster }
	source, err := backup.NewSource(c.Request.Context(), look, s.config.Nodes)
	if err != nil {
		return api.Backup{}, err
	}
	started, err := s.backups.Start(source, actor(c))
	if err == nil {
		s.audit(c, "backup-started", "Started backup %s.", started.ID)
	}
	return started, err
}

func (s *server) downloadBackup(c *gin.Context) {
	wanted, err := s.backups.Get(c.Param("id"))
	if err == nil && wanted.State != api.BackupDone {
		err = api.Errorf(api.Conflict, "backup %s is not complete: its state is %s", wanted.ID, wanted.State)
	}
	if err != nil {
		fail(c, err)
		return
	}
	s.audit(c, "backup-downloaded", "Downloaded backup %s.", wanted.ID)
	c.Header("Content-Type", "application/x-tar")
	c.Header("Content-Disposition", `attachment; filename="shoal-`+wanted.ID+`.tar"`)
	connection := http.NewResponseController(c.Writer)
	if err := s.backups.WriteTar(patientWriter{c.Writer, connection}, wanted); err != nil {
		slog.Warn("a backup was not sent in full", "backup", wanted.ID, "error", err)
		// With its deadline past, the response breaks off: a tar that merely ended could pass for a whole one.
		_ = connection.SetWriteDeadline(time.Now())
		return
	}
	_ = connection.SetWriteDeadline(time.Time{})
}

// patientWriter lets a response take any time, as long as its reader keeps reading.
type patientWriter struct {
	response   http.ResponseWriter
	connection *http.ResponseController
}

func (w patientWriter) Write(data []byte) (int, error) {
	_ = w.connection.SetWriteDeadline(time.Now().Add(streamWriteTimeout))
	return w.response.Write(data)
}

func (s *server) deleteBackup(c *gin.Context) error {
	err := s.backups.Remove(c.Param("id"))
	if err == nil {
		s.audit(c, "backup-deleted", "Deleted backup %s.", c.Param("id"))
	}
	return err
}
