from django.urls import path

from apps.devices import pages

app_name = "devices"
urlpatterns = [
    path("devices", pages.overview, name="overview"),
    path("devices/invitation/<token>", pages.invitation, name="invitation"),
    path("devices/approval/<token>", pages.approval, name="approval"),
    path("devices/requests/<uuid:pk>", pages.answer, name="answer"),
]
